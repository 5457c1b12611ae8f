"""The reference is generated from docstrings, so each public name must have a complete one."""

import inspect
import re

import docstring_parser
import pytest
from public import public_names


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
    if not inspect.isclass(item) and not parsed.returns:
        if inspect.signature(item).return_annotation not in (None, "None"):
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
    if inspect.isclass(item):
        members = [(key, each) for key, each in vars(item).items() if not key.startswith("_")]
        assert [key for key, each in members if callable(each) and not inspect.getdoc(each)] == []
