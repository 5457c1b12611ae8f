"""The commands pass their options on to the reader, and say what was read in any locale."""

import os
import subprocess
import sys

import pytest

from jaxgraphs.cli import app
from jaxgraphs.cli.reading import describe


def described(*arguments):
    given = app.parse_args(["analyze", *map(str, arguments)])[1].arguments
    return describe(given["reading"].read(arguments[0]))


@pytest.mark.parametrize("where", ["advice", "3"])
def test_where_and_node_table(tmp_path, where):
    links, nodes = tmp_path / "links.csv", tmp_path / "nodes.csv"
    links.write_text("source,target,advice\na,b,1\nb,c,0\n")
    nodes.write_text("id,office,age\na,1,30\nb,1,41\nc,2,52\nd,2,63\n")
    found, lines = described(links, "--where", where, "--node-table", nodes)
    assert (found["nodes"], found["links"], found["attributes"]) == (4, 1, ["office", "age"])
    assert "The nodes have the attributes office, age." in lines


def test_several_columns_and_a_part(tmp_path):
    (tmp_path / "survey.csv").write_text("who,age,best,next\na,12,b,c\nb,13,c,\n")
    found, _ = described(tmp_path / "survey.csv", "--columns", "who,3,next")
    assert found["first_links"] == [["a", "b"], ["a", "c"], ["b", "c"]]
    (tmp_path / "trees.nex").write_text("#NEXUS\nbegin trees; tree x = (a,b); tree y = (a,b,c);")
    assert described(tmp_path / "trees.nex", "--part", "y")[0]["links"] == 3


@pytest.mark.slow
def test_accented_names_print_in_an_ascii_locale(tmp_path):
    path = tmp_path / "links.csv"
    path.write_bytes("source,target\nZoë,a\na,b\nb,c\nc,d\nd,e\ne,Zoë\n".encode())
    command = ["analyze", path, "--chains", "8", "--measure", "components"]
    done = subprocess.run(
        [sys.executable, "-m", "jaxgraphs", *command],
        env=os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert rb"'Zo\xeb' -- 'a'" in done.stdout
