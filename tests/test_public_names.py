"""What a release has offered stays on offer. `public_names.txt` lists it, and may only grow.

`python -m tests.test_public_names` prints the present list.
"""

import dataclasses
import inspect
import re
import subprocess
import sys
from importlib import metadata, resources
from pathlib import Path

import typer

import otvr
from otvr.cli.commands import app
from otvr.kernels.stage import Access
from otvr.models.catalogue import MODELS


def arguments(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        default = "" if p.default is p.empty else f"={p.default!r}"
        if p.kind is p.POSITIONAL_OR_KEYWORD and p.name != "self" and p.name[0] != "_":
            yield f"{name}({place}: {p.name}{default})"
        elif p.kind is p.KEYWORD_ONLY:
            yield f"{name}({p.name}{default})"


def members(name, kind):
    # Users get these from otvr, and never build them.
    if kind in (
        otvr.Result,
        otvr.Restoration,
        otvr.Distance,
        otvr.Report,
        otvr.Point,
        otvr.StandardForm,
        otvr.Term,
    ):
        yield name
    else:
        yield from arguments(name, kind.__init__) if "__init__" in vars(kind) else [name]
    if dataclasses.is_dataclass(kind):
        yield from (
            f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_"
        )
    for member, value in vars(kind).items():
        if not member.startswith("_") and not hasattr(kind.__base__, member):
            label = f"{name}.{member}"
            yield from arguments(label, value) if inspect.isfunction(value) else [label]


def offered():
    for name in otvr.__all__:
        value = getattr(otvr, name)
        yield from (members if inspect.isclass(value) else arguments)(name, value)
    for module in "plot", "testing":
        for name in getattr(otvr, module).__all__:
            yield from arguments(f"{module}.{name}", getattr(getattr(otvr, module), name))
    u = otvr.Variable(otvr.image_space(1))
    result = otvr.Problem(otvr.sum_squares(u - 1)).solve()
    yield from (f"Result.{name}" for name in vars(result) if not name.startswith("_"))
    form = otvr.Problem(otvr.norm1(u)).standard_form()
    for label, value, names in [
        ("StandardForm.variables[j]", form.variables[0], "name shape inner norm"),
        ("Term.maps[j]", form.terms[0].maps[0], "adjoint norm"),
        ("StandardForm.sweep()", form.sweep(), "repeat run"),
        ("Stage body at", Access, "read write scalar total"),
    ]:
        yield from (f"{label}.{name}" for name in names.split() if hasattr(value, name))
    for name, model in MODELS.items():
        yield f"model {name}: {' '.join((*model.weights, *model.options))}"
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in p.opts if flag.startswith("-"))
        yield from (f"otvr {name} {flag}" for flag in ("--help", *flags))


def python(*words):
    return subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True)


def test_every_promised_name_is_offered_and_every_offered_name_is_promised():
    promised = set(Path(__file__).with_name("public_names.txt").read_text().splitlines())
    # An argument may gain a default.
    served = {*offered(), *(re.sub("=.*", ")", line) for line in offered())}
    assert promised - served == set(), "These were released, and must keep working."
    assert set(offered()) - promised == set(), "Add these to public_names.txt, or hide them."


def test_the_package_is_typed_and_knows_its_version():
    assert (resources.files("otvr") / "py.typed").is_file()
    assert python("-m", "otvr", "--version").stdout == f"otvr {metadata.version('otvr')}\n"


def test_numpys_print_options_are_left_alone():
    script = "import numpy, otvr; a = numpy.get_printoptions(); otvr.denoise([0, 1.0])\n"
    assert python("-c", script + "print(a == numpy.get_printoptions())").stdout == "True\n"


if __name__ == "__main__":
    print(*sorted(set(offered())), sep="\n")
