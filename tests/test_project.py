"""The public interface and its help. Run this file to add to the pinned interface."""

import inspect
import re
from pathlib import Path

import docstring_parser
import pytest

import jaxgraphs as jg
from jaxgraphs import cli

ROOT = Path(__file__).parent.parent
PINNED = ROOT / "tests" / "data" / "public_interface.txt"


def public_names():
    """Yield each public function and class, with its name below `jaxgraphs`."""
    for name in jg.__all__:
        item = getattr(jg, name)
        if inspect.ismodule(item):
            yield from ((f"{name}.{inner}", getattr(item, inner)) for inner in item.__all__)
        else:
            yield name, item


def interface():
    """One line a fact, so that anything may be added and nothing taken away."""
    for name, item in public_names():
        yield name
        if item in (jg.SamplingWarning, jg.InputError):
            continue
        members = [m for m in vars(item) if not m.startswith("_")] if inspect.isclass(item) else []
        yield from (f"{name}.{member}" for member in members)
        for place, each in enumerate(inspect.signature(item).parameters.values()):
            where = place if each.kind is each.POSITIONAL_OR_KEYWORD else "keyword"
            default = "" if each.default is each.empty else f"={each.default!r}"
            if not each.name.startswith("_"):
                yield f"{name}({where}: {each.name}{default})"
    for command in cli.commands.COMMANDS:
        for argument in cli.app[command.__name__].assemble_argument_collection():
            flags = [flag for flag in argument.names if flag.startswith("--")]
            yield from (f"jaxgraphs {command.__name__} {flag}" for flag in flags)


def test_the_public_interface_is_as_pinned():
    """An argument may gain a default."""
    now, pinned = set(interface()), set(PINNED.read_text().splitlines())
    assert now <= pinned <= now | {re.sub(r"=.*", ")", line) for line in now}


def test_type_checkers_see_every_public_name():
    stub, names = ROOT / "jaxgraphs" / "__init__.pyi", {}
    exec(stub.read_text(), names)
    seen = {name: item for name, item in names.items() if not name.startswith("_")}
    assert seen == {name: getattr(jg, name) for name in jg.__all__}


def gaps(item):
    """Return what the help of a function or a class lacks."""
    text = inspect.getdoc(item) or ""
    parsed = docstring_parser.parse(text, docstring_parser.Style.GOOGLE)
    explained = {
        name
        for each in parsed.params
        if each.description
        for name in re.findall(r"\w+", each.arg_name)
    }
    is_exception = inspect.isclass(item) and issubclass(item, BaseException)
    arguments = [] if is_exception else list(inspect.signature(item).parameters)
    found = [name for name in arguments if name not in explained and not name.startswith("_")]
    found += [f"{name} is no argument" for name in explained - {*arguments, *dir(item)}]
    if not parsed.short_description:
        found.append("purpose")
    has_result = not inspect.isclass(item) and inspect.signature(item).return_annotation is not None
    if has_result and not parsed.returns:
        found.append("result")
    if ">>>" not in text:
        found.append("example")
    return found


def test_gaps_are_found():
    def add(first, second):
        """Add two numbers.

        Args:
            first: a number.
            third: another.
        """

    assert gaps(add) == ["second", "third is no argument", "result", "example"]


@pytest.mark.parametrize("name", dict(public_names()))
def test_each_public_name_has_full_help(name):
    item = dict(public_names())[name]
    assert gaps(item) == []
    # In single backticks, Sphinx takes a final <...> for the target of a link, and hides it.
    assert not re.search(r"\w[^`]*<[^`]*>`(?!`)", inspect.getdoc(item))
    if inspect.isclass(item):
        members = [(key, each) for key, each in vars(item).items() if not key.startswith("_")]
        assert [key for key, each in members if callable(each) and not inspect.getdoc(each)] == []


def test_the_reference_lists_every_public_name():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.rst"))
    assert set(re.findall(r"^\.\. auto\w+:: (?:jaxgraphs\.)?(\w+)", pages, re.M)) == set(jg.__all__)


if __name__ == "__main__":
    kept = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*kept, *interface()})) + "\n")
