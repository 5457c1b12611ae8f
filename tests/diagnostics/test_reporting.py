"""Diagnostics keep their codes on the way to the user, and through a stored result."""

import re
import typing

import pytest
from folders import ROOT
from hypothesis import given
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Code, Diagnostic

CODES = typing.get_args(Code)


@given(st.lists(st.builds(Diagnostic, st.sampled_from(CODES), st.text().map("a{}z".format))))
def test_no_message_can_shift_the_codes_of_the_others(diagnostics):
    found = reporting.from_attributes(reporting.to_attributes(diagnostics))
    assert [each.code for each in found] == [each.code for each in diagnostics]
    assert [each.message.split() for each in found] == [e.message.split() for e in diagnostics]


def test_warnings_that_were_stored_without_codes_are_kept():
    assert reporting.from_attributes({"warnings": "a\nb"}) == [("other", "a"), ("other", "b")]


def overflowing(graph):
    return graph.degrees.max() ** 30 + graph.degrees[0]


@pytest.mark.slow
def test_a_warning_has_its_code_and_points_at_the_caller_even_when_resumed(key, tmp_path):
    for _ in range(2):
        with pytest.warns(jg.SamplingWarning) as caught:
            jg.sample(key, jg.Trees(20), 64, 2, overflowing, out=tmp_path / "a.nc", resume=True)
        assert (caught[0].message.code, caught[0].filename) == ("overflow", __file__)


def test_the_manual_explains_every_code():
    listed = re.findall(
        r"^(?:##|\|) `([a-z-]+)`", (ROOT / "docs" / "warnings.md").read_text(), re.M
    )
    assert set(CODES) <= set(listed)
