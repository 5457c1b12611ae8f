"""Rules of docs/architecture.md. import-linter holds the order of the packages."""

import ast
import functools
import re

import pytest
from folders import ROOT

PACKAGE = ROOT / "jaxgraphs"
SOURCES = {path.relative_to(PACKAGE): path.read_text() for path in PACKAGE.rglob("*.py")}
DOCUMENTED = {"_asdict", "_fields", "_make", "_replace", "_handle"}  # of namedtuple and ctypes
OF_THE_SCHEDULE = {
    "Target",
    "is_traced_for",
    "on_cpu",
    "nvidia_gpus",
    "default_backend",
    "platform",
}


@functools.cache
def walked(source):
    return list(ast.walk(ast.parse(source)))


def nodes(source, *kinds):
    return [node for node in walked(source) if isinstance(node, kinds)]


def imports(source):
    for node in nodes(source, ast.Import, ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((prefix + alias.name).split(".") for alias in node.names)


def private_names_of_others(source):
    own = {node.name for node in nodes(source, ast.FunctionDef)}
    own |= {node.id for node in nodes(source, ast.Name) if isinstance(node.ctx, ast.Store)}
    attributes = nodes(source, ast.Attribute)
    own |= {
        a.attr
        for a in attributes
        if isinstance(a.ctx, ast.Store) and ast.unparse(a.value) == "self"
    }
    used = {node.attr for node in attributes} - own - DOCUMENTED
    used |= {name for path in imports(source) if path[0] == "jaxgraphs" for name in path}
    return {name for name in used if re.match("_[^_]", name)}


def asks_for_the_schedule(source):
    used = {node.attr for node in nodes(source, ast.Attribute)}
    used |= {path[-1] for path in imports(source) if path[0] in ("jax", "jaxgraphs")}
    of_targets = {path[3] for path in imports(source) if path[2:3] == ["targets"] and path[3:]}
    return (used & (OF_THE_SCHEDULE | {"targets"})) | (of_targets - {"ByTarget"})


def does_more_than_export(source):
    found = {node.name for node in nodes(source, ast.FunctionDef, ast.ClassDef)}
    return found - {"__getattr__", "__dir__"}


@pytest.mark.parametrize(
    ("breaches", "applies", "control"),
    [
        (private_names_of_others, lambda path: True, "ensemble._spec.tree"),
        (private_names_of_others, lambda path: True, "ensemble._spec = None"),
        (private_names_of_others, lambda path: True, "from jaxgraphs.graphs import _components"),
        (asks_for_the_schedule, lambda path: path.parts[0] != "backend", "schedules.on_cpu()"),
        (
            asks_for_the_schedule,
            lambda path: path.parts[0] != "backend",
            "from jaxgraphs.backend.targets import target",
        ),
        (does_more_than_export, lambda path: path.name == "__init__.py", "def draw(): ..."),
    ],
)
def test_no_module_breaks_the_rule(breaches, applies, control):
    assert breaches(control)
    found = {str(path): breaches(source) for path, source in SOURCES.items() if applies(path)}
    assert found and {path: names for path, names in found.items() if names} == {}


def test_any_is_seldom_needed():
    assert sum(len(re.findall(r"\bAny\b", source)) for source in SOURCES.values()) < 100


def test_tests_mirror_the_package():
    folders = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert folders and folders <= {path.parts[0] for path in SOURCES}
