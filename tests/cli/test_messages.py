"""The library's advice in the words of the command line."""

import pytest

from otvr.cli.messages import explain
from otvr.errors import RUN_LONGER, Argument, Call, Message


@pytest.mark.parametrize(
    ("part", "spelled"),
    [
        (RUN_LONGER, "Raise --max-iter or --tol"),
        (Argument("overwrite", True), "--overwrite"),
        (Argument("dtype", "uint8 or uint16"), "--dtype uint8 or uint16"),
        (Argument("alpha", 1.0), "--alpha 1.0"),
        (Argument("gamma", 1.0), "--weight gamma=1.0"),
        (Call("inpaint", "image, mask"), "otvr inpaint"),
    ],
)
def test_arguments_and_calls_are_spelled_as_options_and_commands(part, spelled):
    assert explain(ValueError(Message("Try ", part, "."))) == f"Try {spelled}."


def test_a_file_name_is_never_taken_for_advice(run):
    assert run("denoise 'a overwrite=True max_iter.png' -o b.png").refused(
        "a overwrite=True max_iter.png does not exist"
    )
