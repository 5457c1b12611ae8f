"""The examples of the manual, the notebooks, the docstrings and the command's help all run."""

import doctest
import importlib
import json
import re
import shlex

import manual
import networkx as nx
import pytest
from folders import ROOT
from matplotlib import pyplot

import jaxgraphs as jg
from jaxgraphs import cli

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")

NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))
DECIMAL = re.compile(r"-?\d+\.\d+")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def agrees(printed, shown):
    """Another processor may round differently, so a decimal may differ by 2 in its last digit."""
    if DECIMAL.sub("#", printed).split() != DECIMAL.sub("#", shown).split():
        return False
    return all(
        abs(float(found) - float(given)) < 2.5 * 10.0 ** -len(given.partition(".")[2])
        for found, given in zip(DECIMAL.findall(printed), DECIMAL.findall(shown), strict=True)
    )


def test_the_examples_are_found():
    found = [each for page in manual.PAGES for each in manual.EXAMPLE.finditer(page.read_text())]
    assert len(found) > 30 and {each["language"] for each in found} == {"python", "sh"}


def test_outputs_are_compared():
    assert agrees("k =  0.31, ok 7", "k = 0.30, ok 7")
    for printed in ("k = 0.34, ok 7", "k = 0.30, drifting 7", "k = 0.30, ok 8"):
        assert not agrees(printed, "k = 0.30, ok 7")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.slow if page.parent == ROOT else pytest.mark.long)
        for page in manual.PAGES
        if manual.EXAMPLE.search(page.read_text())
    ],
    ids=lambda page: page.name,
)
def test_examples_print_what_the_manual_shows(page, capsys):
    """`make examples` refreshes the outputs."""
    names = {}
    for example in manual.EXAMPLE.finditer(page.read_text()):
        printed = manual.run(example, names)
        if example["language"] == "python" or example["shown"]:
            assert agrees(printed, example["shown"] or ""), f"{example['code']}\n{printed}"
        assert "warning:" not in capsys.readouterr().err


def code_cells(notebook):
    cells = json.loads(notebook.read_text())["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.long
@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run(notebook):
    names = {}
    for cell in code_cells(notebook):
        exec("".join(cell["source"]), names)
    assert pyplot.get_fignums()
    if notebook.name == "2-spectral-dimension.ipynb":
        found = names["found"]
        assert abs(found.hausdorff.value - 2) < 3 * found.hausdorff.error < 0.4
        for each in (found.spectral, found.spectral_from_eigenvalues):
            assert abs(each.value - 4 / 3) < 3 * each.error < 0.5


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_stored_with_their_outputs(notebook):
    """`make notebooks` refreshes them."""
    cells = code_cells(notebook)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(
        each["output_type"] == "error" or each.get("name") == "stderr" for each in outputs
    )


WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("jaxgraphs/**/*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed


# `check` and `reproduce` take long, and the command's own tests run them.
QUICK = [each for each in cli.commands.COMMANDS if each.__name__ not in ("check", "reproduce")]


@pytest.mark.long
@pytest.mark.parametrize("command", QUICK, ids=lambda command: command.__name__)
def test_the_example_in_a_commands_help_runs(command, key, capsys):
    for name in ("network.csv", "friends.csv"):
        jg.io.write(jg.io.read(nx.florentine_families_graph()), name)
    jg.sample(key, jg.Trees(8), 16, measure=[], out="run.nc")
    (example,) = re.findall(r"^ +jaxgraphs (.*\S)", command.__doc__, re.M)
    assert cli.main(shlex.split(example)) == 0, capsys.readouterr().err
