"""Jobs on several devices and processes, and what a cluster does to them. All on loopback."""

import re
import shutil
import socket
import subprocess

import jax
import pytest
import xarray as xr
from folders import ROOT
from processes import output_of, program, python

import jaxgraphs as jg
from jaxgraphs import cli

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")

COMMANDS = {
    "sample": "--nodes 20 --chains 67 --draws 4 --burn-in 0 --spacing 64 --measure "
    "mean_distance,degree_distribution",
    "rare": "--nodes 12 --observable leaves --measure max_degree --effort 0.01",
    "rare with noise": "--nodes 40 --observable outbreak:0.5 --error 0.5",
}
HELD_BACK = """
import sys, time
from jaxgraphs import cli
from jaxgraphs.chains.job import Job
tick, pauses = Job.tick, iter([0, 0, float(sys.argv[1])])
Job.tick = lambda job: time.sleep(next(pauses, 0)) or tick(job)
sys.exit(cli.main(sys.argv[2:]))
"""


def loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def start(request):
    def start(code, *arguments, devices=1):
        settings = {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        process = python(code, *map(str, arguments), wait=False, **settings)
        request.addfinalizer(process.kill)
        return process

    return start


@pytest.mark.long
def test_devices_and_a_late_process_change_no_result(tmp_path, start):
    def command(job, name):
        out = str(tmp_path / f"{job}-{name}")
        return [job.split()[0], *COMMANDS[job].split(), "--quiet", "--out", out]

    processes = []
    for job in COMMANDS:
        hosts = f"--distributed --coordinator {loopback()} --processes 2 --process-id".split()
        # The second process is late by several of the first one's polls.
        processes += [start(HELD_BACK, 3 * n, *command(job, "hosts"), *hosts, n) for n in (0, 1)]
    for job in COMMANDS:
        assert cli.main(command(job, 1)) == 0
        for devices in (2, 3):
            output_of(start(HELD_BACK, 0, *command(job, devices), devices=devices))
    assert [bool(output_of(process)) for process in processes] == [True, False] * 3
    for job in COMMANDS:
        for name in (2, 3, "hosts"):
            found, expected = (xr.load_dataset(tmp_path / f"{job}-{n}") for n in (name, 1))
            xr.testing.assert_identical(found, expected)
    assert len(list(tmp_path.iterdir())) == 12


MISHAPS = """
import contextlib, os, signal, sys, warnings, jax, xarray as xr, jaxgraphs as jg
from jaxgraphs.backend import hosts
from jaxgraphs.chains.job import Job
warnings.simplefilter("ignore", jg.SamplingWarning)
address, own, folder = sys.argv[1], int(sys.argv[2]), sys.argv[3]
jax.distributed.initialize(
    address, 2, own, cluster_detection_method="deactivate", coordinator_bind_address=address
)
key, trees, tick, hosts._PART = jax.random.key(0), jg.Trees(12), Job.tick, 1000

def sample(draws, **options):
    return jg.sample(key, trees, 7, draws, ["leaves", "degree_distribution"], **options)

def stopped(job, mishap=lambda: signal.raise_signal(signal.SIGTERM), after=2):
    ticks = iter(range(10**9))
    Job.tick = lambda job: (own and next(ticks) == after and mishap(), tick(job))
    try:
        job()
    except BaseException as error:
        print(getattr(error, "number", 0), error)
    Job.tick = tick

xr.testing.assert_identical(sample(3, distributed=True), sample(3))
saving = {"out": f"{folder}/sample.nc", "resume": True, "distributed": True}
stopped(lambda: sample(9, **saving))
for draws in (9, 11):
    run = sample(draws, **saving)
    assert not run["edges"].variable._in_memory
    xr.testing.assert_allclose(run, sample(draws), rtol=1e-12)
stopped(lambda: sample(10**6, distributed=True))
stopped(lambda: sample(5, distributed=True), lambda: 1 / 0)
stopped(lambda: sample(5, times=[2 + own], distributed=True))
rare = lambda name: jg.rare.distribution(
    key, trees, "leaves", effort=0.01, **saving | {"out": f"{folder}/{name}"}
)
stopped(lambda: rare("left.nc"), after=40)
stopped(lambda: rare("rare.nc"), after=30)
xr.testing.assert_equal(rare("rare.nc"), rare("rare.nc"))
stopped(lambda: sample(1 - own, distributed=True))
if own == 0:
    stopped(lambda: sample(1, distributed=True))
"""


@pytest.mark.long
def test_when_one_process_stops_all_do_and_nothing_is_lost(key, tmp_path, start):
    address = loopback()
    processes = [start(MISHAPS, address, own, tmp_path) for own in (0, 1)]
    whole = jg.rare.distribution(key, jg.Trees(12), "leaves", effort=0.01)
    (first, complaints), (second, more) = (each.communicate(timeout=400) for each in processes)
    assert [each.returncode for each in processes] == [0, 0], complaints + more
    stop, left = "Stopped by SIGTERM", "Process 1 left the run: "
    differ = "0 Processes 0 and 1 differ in times"
    rare, refused = [f"15 {stop}"] * 2, "draws must be at least 1, not 0"
    assert re.findall(r"^[^.\n]*", first.strip(), re.M) == [
        *[f"15 {left}{stop}"] * 2, f"0 {left}division by zero", differ, *rare,
        f"0 {left}{refused}", f"0 {left}it has ended",
    ]  # fmt: skip
    assert re.findall(r"^[^.\n]*", second.strip(), re.M) == [
        *rare, "0 division by zero", differ, *rare, f"0 {refused}"
    ]  # fmt: skip
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "rare.nc"), whole)
    saving = {"out": tmp_path / "left.nc", "resume": True}
    assert (tmp_path / "left.nc.checkpoint").exists()
    alone = jg.rare.distribution(key, jg.Trees(12), "leaves", effort=0.01, **saving)
    xr.testing.assert_equal(alone, whole)


def test_a_launcher_that_jax_does_not_detect_is_named(monkeypatch, capsys):
    def undetected(**_):
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", undetected)
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    assert cli.main(["rare", "--distributed"]) == 2
    assert "give --coordinator" in capsys.readouterr().err


@pytest.mark.parametrize(("status", "calls"), [(143, "requeue 7\n"), (0, ""), (2, "")])
def test_the_manuals_job_script_requeues_only_after_its_signal(tmp_path, status, calls):
    manual = (ROOT / "docs" / "recipes.md").read_text()
    program(tmp_path, "srun", f"exit {status}")
    program(tmp_path, "scontrol", 'echo "$@"')
    script = re.search(r"```bash\n(#!.*?)```", manual, re.S)[1]
    environment = {"PATH": str(tmp_path), "SLURM_JOB_ID": "7"}
    done = subprocess.run(
        [shutil.which("bash"), "-c", script], env=environment, capture_output=True
    )
    assert (done.stdout.decode(), done.returncode) == (calls, status)
