"""The layers keep to each other's plain names, and no files import each other.

`lint-imports` checks the order of the layers. These two rules are beyond it.
"""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

import otvr

# Named tuples offer these to everyone.
OF_THE_LANGUAGE = {"_replace", "_asdict", "_fields", "_make"}


def parsed(root):
    """The syntax tree of each module, by its name. A package is named with its `__init__`."""
    paths = sorted(root.rglob("*.py"))
    names = (".".join((root.name, *p.relative_to(root).with_suffix("").parts)) for p in paths)
    return {name: ast.parse(path.read_text()) for name, path in zip(names, paths, strict=True)}


def layer(module):
    return (*module.split("."), "__init__")[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_THE_LANGUAGE


def imported(module, tree):
    """The dotted names that a module imports from otvr, lazily or for typing too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("otvr."))
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".")[: -node.level] if node.level else []
            source = ".".join([*package, *filter(None, [node.module])])
            if source.partition(".")[0] == "otvr":
                yield from (f"{source}.{alias.name}" for alias in node.names)


def attributes_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and on_self(node):
            yield node.attr
        for statement in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(statement, ast.FunctionDef):
                yield statement.name
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                names = (n for n in ast.walk(statement) if isinstance(n, ast.Name))
                yield from (n.id for n in names if isinstance(n.ctx, ast.Store))


def on_self(node):
    return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")


def attributes_used(tree):
    """Each attribute's name, and whether it is read from another object than `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node.attr, not on_self(node)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
            yield from ((str(a.value), True) for a in node.args[1:2] if isinstance(a, ast.Constant))


def trespasses(modules):
    """Private names that are used outside their layer, or that may be: a name on another object is
    suspect if a layer that this one imports has it too."""
    owners, below = defaultdict(set), defaultdict(set)
    for module, tree in modules.items():
        below[layer(module)] |= {layer(name) for name in imported(module, tree)} - {layer(module)}
        for name in attributes_defined(tree):
            owners[name].add(layer(module))
    for module, tree in modules.items():
        here = layer(module)
        for name in imported(module, tree):
            if layer(name) != here and any(map(is_private, name.split("."))):
                yield module, name
        for name, of_another in attributes_used(tree):
            foreign = here not in owners[name] or (of_another and owners[name] & below[here])
            if is_private(name) and foreign:
                yield module, name


def sort_imports(modules):
    def file_of(name):
        candidates = name, f"{name}.__init__", name.rpartition(".")[0]
        candidates += (f"{candidates[2]}.__init__",)
        return next(candidate for candidate in candidates if candidate in modules)

    graph = {m: set(map(file_of, imported(m, tree))) - {m} for m, tree in modules.items()}
    return list(graphlib.TopologicalSorter(graph).static_order())


@pytest.fixture(scope="module")
def package():
    return parsed(Path(otvr.__file__).parent)


def test_no_layer_uses_a_private_name_of_another(package):
    assert sorted(set(trespasses(package))) == []


def test_no_files_import_each_other(package):
    assert sorted(sort_imports(package)) == sorted(package)


LOWER = "def _hidden(): ...\nclass A:\n    def f(self):\n        self._state = 1"


@pytest.mark.parametrize(
    "upper",
    [
        "from otvr.low.a import _hidden",
        "from otvr.low import a\na._hidden()",
        "def g(result):\n    return result._state",
        "def g(result):\n    return getattr(result, '_state')",
        "from otvr.low.a import A\nclass B(A):\n    def g(self):\n        return self._state",
        "from otvr.low.a import A\nclass B:\n    def g(self, a):\n        self._state = a._state",
    ],
)
def test_a_planted_use_is_found(upper):
    modules = {"otvr.low.a": ast.parse(LOWER), "otvr.high.b": ast.parse(upper)}
    assert [module for module, _ in trespasses(modules)] == ["otvr.high.b"]


def test_a_planted_circle_is_found():
    first, second = "from .b import B", "def f():\n    from otvr.low import a"
    with pytest.raises(graphlib.CycleError):
        sort_imports({"otvr.low.a": ast.parse(first), "otvr.low.b": ast.parse(second)})
