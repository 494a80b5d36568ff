"""Every public function, class and method has a numpydoc docstring, and its examples hold.

An example imports what it uses, and runs in an empty folder.
"""

import doctest
import functools
import inspect
import operator

import numpy as np
import pytest
from numpydoc.validate import validate

import otvr

# The summary may stand on the first line, and may wrap. An extended summary and "See Also" are
# optional, and a lone return value may have a name.
OPTIONAL = {"GL01", "SS06", "ES01", "SA01", "RT02"}
# Users get these from otvr and never build them, so they list attributes in place of parameters.
RETURNED = {"Distance", "Point", "Report", "Restoration", "Result", "StandardForm", "Term"}

DEFINITIONS = [
    *otvr.__all__,
    *(f"plot.{name}" for name in otvr.plot.__all__),
    "testing.assert_solves",
]


def definition(name):
    return operator.attrgetter(name)(otvr)


def methods(name):
    """Those that a class adds. One that it overrides is described where it first appears."""
    kind = definition(name)
    for member, value in vars(kind).items() if inspect.isclass(kind) else ():
        if inspect.isfunction(value) and member[0] != "_" and not hasattr(kind.__base__, member):
            yield f"{name}.{member}"


METHODS = [method for name in DEFINITIONS for method in methods(name)]


@pytest.mark.parametrize("name", [*DEFINITIONS, *METHODS])
def test_the_docstring_has_numpydocs_format(name, monkeypatch):
    # Where a class inherits `__init__`, Python 3.11.2 gives the signature of ODL's `__new__`.
    if inspect.isclass(kind := definition(name)) and inspect.isfunction(kind.__init__):
        signature = inspect.signature(functools.partial(kind.__init__, None))
        monkeypatch.setattr(kind, "__signature__", signature, raising=False)
    allowed = OPTIONAL | ({"EX01"} if name in METHODS else set())
    allowed |= {"PR01"} if name in RETURNED else set()
    assert [fault for fault in validate(f"otvr.{name}")["errors"] if fault[0] not in allowed] == []


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, complaints = doctest.DocTestRunner(), []
    with np.printoptions():
        for examples in doctest.DocTestFinder().find(definition(name), name, globs={}):
            runner.run(examples, out=complaints.append)
    assert runner.tries > 0
    assert not complaints, "".join(complaints)
