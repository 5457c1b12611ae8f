import errno
import json
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import jax
import networkx as nx
import pandas as pd
import pytest
from folders import ROOT

import jaxgraphs as jg
from jaxgraphs.cli import app, commands, main, options
from jaxgraphs.cli.reports import with_error


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        if status:
            return printed.err
        return (
            json.loads(printed.out, parse_constant=pytest.fail) if "--json" in line else printed.out
        )

    return run


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_sample_export_and_analyze(run):
    found = run("sample --nodes 100 --chains 64 --draws 4 --out run.nc --plot run.png --json")
    distance = found["observables"]["mean_distance"]
    assert abs(distance["mean"] - 11.3231926) < 4 * distance["error"]
    assert is_picture("run.png") and found["warnings"] == []
    assert "R-hat" in run("sample --nodes 100 --chains 64 --draws 4 --out run.nc --resume")
    run("export run.nc tree{}.graphml --chain 3")
    found = run("analyze tree3.graphml --json --chains 32 --plot $x$.png")
    assert (found["nodes"], found["links"], found["components"]) == (100, 99, 1)
    expected = nx.average_shortest_path_length(nx.read_graphml("tree3.graphml"))
    assert found["observables"]["mean_distance"]["value"] == pytest.approx(expected)
    assert is_picture("$x$.png")
    assert "Read 100 nodes" in run("analyze tree3.graphml --no-compare")


@pytest.mark.slow
def test_two_modes_and_chosen_columns(run):
    line = "--ensemble bipartite --nodes 12 --rows 5 --links 16 --column-weights growing:3"
    assert "BipartiteGraphs(5 + 7 nodes" in run(f"sample {line} --chains 16 --out run.nc")
    Path("visits.txt").write_text("1600000020 1 1\n1600000040 1 2\n1600000060 2 1\n")
    assert "--columns" in run("analyze visits.txt", 2)
    line = "analyze visits.txt --columns 2,3 --bipartite --chains 8 --measure components"
    assert "First links: 'left 1' -- 'right 1', 'left 1' -- 'right 2'" in run(line)
    assert run(f"{line} --connected --json")["null"].startswith("8 connected two-mode graphs")


@pytest.mark.long
def test_scan(run):
    line = "scan --weights growing:beta --vary beta=2:3:6 --vary nodes=8,16 --measure leaves"
    found = run(f"{line} --out scan.nc --plot scan.png --json")
    assert found["beta"] == [2, 2.2, 2.4, 2.6, 2.8, 3] and found["mean"][0] == [[None], [None]]
    exact = 16 * jg.theory.degree_distribution(jg.Trees(16, jg.weights.growing_network(3)))[1]
    assert abs(found["mean"][5][1][0] - exact) < 4 * found["error"][5][1][0]
    assert is_picture("scan.png") and "is impossible" in found["warnings"][0]
    assert "slope in beta" in run(f"{line} --out scan.nc --resume")
    assert "xarray" in run("export scan.nc a.csv", 2)
    Path("my,file.py").write_text("def t(graph):\n    return (graph.degrees == 2).sum()\n")
    line = "scan --ensemble simple --mean-degree 3 --vary nodes=8 --term my,file.py:t=t"
    found = run(f"{line} --vary t=0.5,-1 --measure leaves --json")
    assert "12 links" in found["ensemble"][0][1] and "-1 * t" in found["ensemble"][0][1]


@pytest.mark.long
def test_infer(run, key):
    jg.io.write(jg.draw(key, jg.Trees(500, jg.weights.growing_network(2.7)), 1)[0], "tree.csv")
    found = run("infer tree.csv --plot fit.png --json")
    assert abs(found["values"]["beta"] - 2.7) < 3 * found["errors"]["beta"] < 0.6
    assert is_picture("fit.png") and "standard error" in run("infer tree.csv")
    nx.write_edgelist(nx.cycle_graph(7), "ring.txt", data=False)
    found = run("infer ring.txt --term links --json")
    assert found["values"]["links"] == pytest.approx(-0.693, abs=0.05)
    assert "no single maximum" in run("infer ring.txt --term triangles --plot none.png", 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--weights growing:3", "nothing to fit"),
        ("--start gamma=2", "parameters are beta"),
        ("--start beta=x", "number"),
        ("--start beta=nan", "finite"),
        ("--start beta", "beta=2.5"),
        ("--term wiggles", "Unknown observable"),
        ("--term leaves --weights growing:leaves", "leaves=NAME"),
        ("--ensemble bipartite", "--bipartite"),
        ("--ensemble directed", "--directed"),
        ("--ensemble trees --term links", "N - 1"),
        ("--effort 0", "effort"),
    ],
)
def test_wrong_arguments_of_infer(run, options, message):
    Path("tree.txt").write_text("a b\nb c\nb d\nd e\n")
    assert message in run(f"infer tree.txt {options}", 2)


def test_theory(run):
    found = run("theory --weights power:3,1 --json --plot theory.png")
    assert (found["phase"], found["spectral"]) == ("condensed", "inf")
    assert found["degree_distribution"][1000] == pytest.approx(1.188432e-59, rel=1e-6)
    assert "scale-free" in run("theory --weights growing:2.5")


def test_a_users_function_is_loaded_from_its_file(tmp_path):
    (tmp_path / "mine.py").write_text("def twice(value):\n    return 2 * value\n")
    assert options.observable_of(f"{tmp_path}/mine.py:twice")(3) == 6


@pytest.mark.long
def test_rare_on_one_network(run):
    Path("path.csv").write_text("from,to\na,b\nb,c\nc,d\n")
    found = run("rare path.csv --observable outbreak:0.01 --at-least 4 --json")
    assert abs(found["log10"] + 6) < 4 * found["log10_error"] and found["network"]["links"] == 3
    report = run("rare path.csv --observable percolation:0.3 --plot law.png")
    assert "Read 4 nodes" in report and "from 1 to 4" in report and is_picture("law.png")
    assert "only one value" in run("rare path.csv", status=2)


@pytest.mark.slow
def test_a_scan_with_ln_z(run):
    found = run("scan --vary nodes=4,5 --measure leaves --log-partition-function --json")
    assert found["log_partition_function"] == pytest.approx(
        [math.log(16 / 24), math.log(125 / 120)]
    )
    assert "ln Z" in run("scan --vary nodes=4,5 --measure leaves --log-partition-function")


@pytest.mark.slow
def test_rare_with_a_users_function(run):
    Path("mine.py").write_text("def twos(graph):\n    return (graph.degrees == 2).sum()\n")
    found = run("rare --nodes 6 --observable mine.py:twos --at-least 4 --json")
    assert 10 ** found["log10"] == pytest.approx(360 / 1296, rel=0.03)
    assert "ok" in run("rare --nodes 12 --observable leaves --error 0.3 --plot law.png")
    assert is_picture("law.png")


def test_help_names_one_default_and_no_error_is_rounded_away(run):
    assert "1024" not in run("rare --help") and "1024" in run("sample --help")
    assert with_error(-3.05612, 0.0123) == "-3.056 +- 0.012"


@pytest.mark.parametrize("command", commands.COMMANDS, ids=lambda command: command.__name__)
def test_each_command_explains_its_options_and_has_an_example_that_parses(run, command):
    (example,) = re.findall(r"^ +jaxgraphs (.*\S)", run(f"{command.__name__} --help"), re.M)
    assert app.parse_args(shlex.split(example), exit_on_error=False)[0] is command
    arguments = app[command.__name__].assemble_argument_collection(parse_docstring=True)
    assert [each.name for each in arguments if each.show and not each.parameter.help] == []


@pytest.mark.slow
def test_analyze_says_what_limits_p_without_warning(run):
    nx.write_edgelist(nx.ring_of_cliques(3, 4), "cliques.txt", data=False)
    line = "analyze cliques.txt --chains 32 --measure triangles"
    report = run(line)
    assert "< 0.061" in report and "raise chains (--chains)" in report and "--rare" in report
    assert "and 1 component." in report and run(f"{line} --json")["warnings"] == []


@pytest.mark.slow
def test_fit_then_sample(run):
    Path("target.csv").write_text("degree;weight\n1;0,4\n2;0,3\n3;0,2\n4;0,1\n")
    model = "--ensemble simple --nodes 6 --links 6"
    assert run(f"fit {model} --target target.csv --out fitted.csv --plot fit.png --json")[
        "converged"
    ]
    found = run(f"sample {model} --weights fitted.csv --measure leaves --json")
    assert found["observables"]["leaves"]["mean"] == pytest.approx(0.4 * 6, rel=0.03)


@pytest.mark.long
def test_dimensions_says_where_there_is_no_power_law(run):
    found = run("dimensions --weights power:3,1 --max-nodes 256 --effort 0.1 --json --plot d.png")
    assert not found["hausdorff"]["power_law"]
    assert any("condensed" in warning for warning in found["warnings"])


@pytest.mark.long
def test_reproduce(run):
    names = run("reproduce --quick --json")["figures"]
    assert len(names) == 8 and all(is_picture(f"paper/{name}.png") for name in names)
    for _, links in pd.read_csv("paper/three_trees.csv").groupby("tree"):
        tree = nx.from_pandas_edgelist(links)
        assert nx.is_tree(tree) and nx.degree_histogram(tree) == [0, 24, 0, 22]
    assert "not an empty folder" in run("reproduce", 2)


@pytest.mark.slow
def test_the_device_check(key):
    from jaxgraphs.workflows.studies import device_check

    assert all(device_check.check_laws(key).values())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simple", "--help"),
        ("sample --nodes many", "--nodes"),
        ("sample --nodes 1000000000000", "TB"),
        ("sample --ensemble simple", "needs --links"),
        ("sample --connected", "--ensemble simple"),
        ("sample --weights growing", "growing:2.5"),
        ("sample --weights growing:x", "number"),
        ("sample --weights missing.csv", "neither a file"),
        ("sample --plot run.doc", ".png"),
        ("sample --out .", "file"),
        ("sample --times 2,x", "--times"),
        ("sample --seed -1", "--seed"),
        ("scan", "--vary"),
        ("scan --vary beta=2,3", "Nothing depends on beta"),
        ("scan --vary nodes=8,9 --weights growing:beta", "beta has no values"),
        ("scan --vary nodes=8:9", "FIRST:LAST:COUNT"),
        ("scan --vary nodes=8:9:3", "whole"),
        ("scan --vary nodes=8,9 --nodes 7", "both"),
        ("scan --vary nodes=8 --vary nodes=9", "twice"),
        ("scan --vary nodes=8,9 --mean-degree 3", "--mean-degree"),
        ("scan --vary nodes=8,9 --measure wiggles", "Unknown observable"),
        ("infer missing.txt", "missing.txt"),
        ("sample --coordinator 127.0.0.1:1", "together"),
        ("rare --at-most 3 --bins 4", "whole law"),
        ("rare --observable none.py:f", "Cannot load"),
        ("sample --nodes 8 --out ~nosuchuser/a.nc", "Cannot write"),
        ("fit --target growing:3 --ensemble directed --links 9", "undirected"),
        ("sample --ensemble bipartite --links 9", "--rows"),
        ("analyze missing.txt --columns 2", "two numbers or names"),
        ("analyze missing.txt", "Cannot read"),
        ("analyze .", "names a folder"),
        ("rare net.csv --nodes 9", "one fixed network"),
        ("rare --directed", "need a network's file"),
        ("rare --observable outbreak:2", "between 0 and 1"),
        ("sample leaves", "'leaves'. Put the name of its option before each value"),
        ("fit", "See jaxgraphs fit --help"),
        ("export missing.nc a.csv", "no file"),
        ("dimensions --max-nodes 5", "at least"),
    ],
)
def test_wrong_arguments(run, line, message):
    assert message in run(line, 2)


@pytest.fixture
def fail_with(run, monkeypatch):
    """Run a command that raises this exception, and return what it prints on standard error."""
    monkeypatch.delenv("JAXGRAPHS_DEBUG", raising=False)

    def fail_with(error, status):
        monkeypatch.setattr(jg.io, "load", Mock(side_effect=error))
        return run("export run.nc tree.csv", status)

    return fail_with


def test_bad_input_gets_only_its_message(fail_with):
    assert (
        fail_with(jg.InputError("Choose another file."), 2) == "jaxgraphs: Choose another file.\n"
    )


@pytest.mark.parametrize("kind", [ValueError, KeyError, AssertionError])
def test_any_other_exception_is_reported_as_our_fault(fail_with, monkeypatch, kind):
    message = fail_with(kind("shapes differ"), 1)
    for part in (kind.__name__, "shapes differ", "fault of jaxgraphs", "report it", "_DEBUG=1"):
        assert part in message
    monkeypatch.setenv("JAXGRAPHS_DEBUG", "1")
    with pytest.raises(kind, match="shapes differ"):
        fail_with(kind("shapes differ"), 1)


@pytest.mark.parametrize(
    ("error", "status", "expected"),
    [
        (KeyboardInterrupt(), 130, "Stopped."),
        (MemoryError(), 1, "Out of memory."),
        (RuntimeError("RESOURCE_EXHAUSTED: 9 GB"), 1, "Out of memory."),
        (OSError(errno.ENOSPC, "No space left", "tree.csv"), 1, "No space left tree.csv"),
    ],
)
def test_interrupts_and_system_failures_are_not_our_fault(fail_with, error, status, expected):
    message = fail_with(error, status)
    assert expected in message and "fault" not in message


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    code = "import sys, jaxgraphs.cli as cli; cli.app.command(lambda: print(1), name='say')\n"
    code += "sys.exit(cli.main(['say']))"
    with open(writer, "wb") as pipe:
        done = subprocess.run([sys.executable, "-c", code], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("port", "message"), [(65536, "HOST:PORT"), (1234, "a port that is free")])
def test_an_unusable_coordinator_is_bad_input(run, monkeypatch, port, message):
    refusal = jax.errors.JaxRuntimeError("Failed to start RPC server")
    monkeypatch.setattr(jax.distributed, "initialize", Mock(side_effect=refusal))
    line = f"sample --distributed --coordinator localhost:{port} --processes 2 --process-id 0"
    assert message in run(line, 2)


def test_a_result_given_as_a_network_points_to_export(run):
    stored = min((ROOT / "tests" / "data").glob("*.nc"))
    assert "jaxgraphs export" in run(f"analyze {stored}", 2)


@pytest.mark.slow
def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, jaxgraphs.cli; jaxgraphs.cli.main(['sample', '--help'])\n"
        "assert not {'jax', 'numpy'} & set(sys.modules)\n"
        "jaxgraphs.draw, jaxgraphs.metropolis, jaxgraphs.observables, jaxgraphs.theory\n"
        "assert not {'xarray', 'matplotlib'} & set(sys.modules)\n"
        "import jax; jax.config.update('jax_num_cpu_devices', 3); assert jax.device_count() == 3"
    )
    assert "--chains" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copies_run_outside_the_checkout(tmp_path, source):
    def call(*command, **options):
        return subprocess.check_output(list(map(str, command)), cwd=tmp_path, text=True, **options)

    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", ".", ROOT)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    install = "-m pip install --quiet --no-deps --no-index --no-build-isolation --target site"
    call(sys.executable, *install.split(), package)
    site = {"env": {"PYTHONPATH": str(tmp_path / "site")}}
    assert "site" in call(
        sys.executable, "-c", "import jaxgraphs; print(jaxgraphs.__file__)", **site
    )
    assert call("site/bin/jaxgraphs", "--version", **site).strip() == jg.__version__
    site["env"]["JAXGRAPHS_CACHE"] = str(tmp_path / "kernels")
    run = call("site/bin/jaxgraphs", "sample", "--nodes", 9, "--measure", "leaves", **site)
    assert "phase: generic" in run
    assert "schedule: fused" in run


def test_the_module_passes_on_the_exit_status():
    assert subprocess.run([sys.executable, "-m", "jaxgraphs", "nonsense"]).returncode == 2
