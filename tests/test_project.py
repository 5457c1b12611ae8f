"""The public interface and the manual. Run this file to add to the pinned interface."""

import doctest
import importlib
import inspect
import json
import re
import shlex
from pathlib import Path

import pytest

import jaxgraphs as jg
from jaxgraphs import cli

ROOT = Path(__file__).parent.parent
PINNED = ROOT / "tests" / "data" / "public_interface.txt"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))


def public_names():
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


def missing_from(manual, names):
    """A name counts only as a whole word in code: `draw` is not found in `draws`, or in prose."""
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.S))
    return [name for name in names if name.split(".")[-1] not in re.findall(r"\w+", code)]


def test_the_manual_names_every_public_name_and_links_to_real_files():
    assert missing_from("We draw `draws` and `jg.scan(key)`.", ["draw", "scan"]) == ["draw"]
    manual = " ".join(page.read_text() for page in PAGES)
    assert missing_from(manual, dict(public_names())) == []
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def test_the_manuals_commands_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    assert len(lines) > 8
    for line in lines:
        command = cli.app.parse_args(shlex.split(line)[1:], exit_on_error=False)[0]
        assert command.__name__ == line.split()[1]


def code_of(path):
    if path.suffix == ".md":
        return "\n".join(blocks(path, "python"))
    cells = json.loads(path.read_text())["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def assert_dimensions_of_uniform_trees(found):
    assert abs(found.hausdorff.value - 2) < 3 * found.hausdorff.error < 0.4
    for each in (found.spectral, found.spectral_from_eigenvalues):
        assert abs(each.value - 4 / 3) < 3 * each.error < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")
@pytest.mark.parametrize(
    "path",
    [
        PAGES[0],
        *(
            pytest.param(path, marks=pytest.mark.long)
            for path in PAGES[1:] + NOTEBOOKS
            if code_of(path)
        ),
    ],
    ids=lambda p: p.name,
)
def test_examples_run_with_no_warning(path, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    names = {}
    exec(compile(code_of(path), path.name, "exec"), names)
    pyplot.close("all")
    assert names["jg"] is jg
    if path.name == "2-spectral-dimension.ipynb":
        assert_dimensions_of_uniform_trees(names["found"])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_stored_with_their_outputs(path):
    """`make notebooks` refreshes them."""
    cells = [each for each in json.loads(path.read_text())["cells"] if each["cell_type"] == "code"]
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
@pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    outcome = doctest.testmod(importlib.import_module(name))
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


if __name__ == "__main__":
    kept = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*kept, *interface()})) + "\n")
