"""A user's own model function, named as FILE.py:FUNCTION or MODULE:FUNCTION."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import otvr

SOURCE = """
import otvr

def mine(f, K, *, alpha, gamma, kind="round"):
    u = otvr.Variable(K.domain)
    norm = {"round": otvr.norm12, "square": otvr.norm1}[kind]
    energy = gamma * norm(otvr.Gradient(K.domain) @ u) + alpha / 2 * otvr.sum_squares(f - K @ u)
    return otvr.Decomposition(otvr.Problem(energy), cartoon=u)
"""


@pytest.fixture(autouse=True)
def files(step):
    Path("mine.py").write_text(SOURCE)
    Path("broken.py").write_text("def mine(:")


def test_a_function_in_a_file_takes_its_weights_and_the_report_repeats_the_run(run, step):
    options = "--model mine.py:mine --alpha 5 --weight gamma=2 --weight kind=square"
    assert f": {options};" in run(f"denoise step.png -o out.png {options}").out
    assert_allclose(otvr.read_image("out.png"), 255 * (0.1 + 0.8 * step), atol=1)


def test_a_function_in_a_module_serves_a_batch(run, step):
    Path("copy.png").write_bytes(Path("step.png").read_bytes())
    assert (
        run("denoise step.png copy.png -o out --model otvr.models.paper:rof --alpha 2.5").code == 0
    )
    assert_allclose(otvr.read_image("out/copy.png"), 255 * (0.1 + 0.8 * step), atol=1)


def test_it_is_listed_with_its_options(run):
    assert "--alpha --weight gamma=X --weight kind=X" in run("models mine.py:mine").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model mine.py", "mine.py:FUNCTION"),
        ("--model mine.py:other", "no function 'other'"),
        ("--model absent.py:mine", "does not exist"),
        ("--model absent:mine", "No module named"),
        ("--model broken.py:mine", "SyntaxError"),
        ("--model mine.py:mine", "--weight gamma="),
        ("--model mine.py:mine --weight gamma", "NAME=X"),
        ("--model mine.py:mine --weight gamma=big", "gamma must be a number"),
        ("--model mine.py:mine --weight gama=1", "gama is neither"),
    ],
)
def test_a_fault_is_one_line(run, options, message):
    assert run(f"denoise step.png -o out.png {options}").refused(message)
