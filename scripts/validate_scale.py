"""Large, long and interrupted runs. A few minutes on two cores, on Linux."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from harness import COMMAND, KEY, main, measured, report

import jaxgraphs as jg
from jaxgraphs.chains.job import PERIOD, Job
from jaxgraphs.io.storage.records import SavedGraphs


def _sample(options):
    return [*COMMAND, "sample", "--quiet", *options.split()]


def kills():
    chance, during_a_save = random.Random(0), 0
    with tempfile.TemporaryDirectory() as folder:
        job = "--nodes 256 --chains 512 --draws 1000 --burn-in 0 --spacing 2048"
        job += " --measure leaves,degree_distribution"
        whole = measured(_sample(f"{job} --out {folder}/whole.nc"))[0]
        resumed = _sample(f"{job} --out {folder}/run.nc --resume --checkpoint-every 0.001")
        saved, half_saved = (
            Path(folder, "run.nc.checkpoint", name) for name in ("state.npz", "next")
        )
        for kill in range(20):
            started, process = time.time(), subprocess.Popen(resumed, stdout=subprocess.DEVNULL)
            while (
                kill % 5
                and process.poll() is None
                and not (saved.exists() and saved.stat().st_mtime > started)
            ):
                time.sleep(0.01)  # every fifth kill falls in the start-up
            # The waits are shares of the run's time, so that it lasts through all kills.
            time.sleep(whole * chance.uniform(0, 1 / 50 if kill % 5 else 1 / 8))
            while kill % 2 and process.poll() is None and not half_saved.exists():
                pass
            process.kill()
            if process.wait() != -9:
                raise RuntimeError("the run ended before it was killed")
            during_a_save += half_saved.exists()
        measured(resumed)
        same = xr.load_dataset(f"{folder}/run.nc").identical(xr.load_dataset(f"{folder}/whole.nc"))
    report(
        "20 kills", same and during_a_save > 0, f"identical: {same}; {during_a_save} during a save"
    )


def checkpoint_cost():
    with (
        tempfile.TemporaryDirectory() as folder,
        Job("sample", {}, f"{folder}/a", False) as job,
    ):
        graphs, spent = jg.draw(KEY, jg.Trees(1024), 4096), []
        job.keep(lambda: SavedGraphs.of(graphs))
        for _ in range(20):
            job.rows += [bytes(4096 * 80)] * 10
            started = time.perf_counter()
            job.save()
            spent.append(time.perf_counter() - started)
    share, growth = (
        np.mean(spent) / PERIOD,
        np.median(spent[-5:]) / np.median(spent[:5]),
    )
    report(
        "checkpoints",
        share < 0.03,
        f"{share:.2%} of the period; last saves over first: {growth:.2f}",
    )


def ten_times():
    """The spacing is fixed at a number of attempts a link, so that the work is known."""
    base, costs = {"nodes": 1024, "chains": 4096, "draws": 4}, {}
    for grown in (None, *base):
        size = {name: value * (10 if name == grown else 1) for name, value in base.items()}
        options = " ".join(f"--{name} {value}" for name, value in size.items())
        with tempfile.TemporaryDirectory() as folder:
            options += " --times 2,16,128,1024,8192,32768"
            pace = f"--burn-in 0 --spacing {8 * size['nodes']} --out {folder}/run.nc"
            costs[grown] = np.array(measured(_sample(f"{options} --weights growing:3 {pace}")))
        if grown:
            time_ratio, memory_ratio = costs[grown] / costs[None]
            holds = time_ratio < (15 if grown == "nodes" else 10) and memory_ratio < (
                1.5 if grown == "draws" else 10
            )
            report(
                f"ten times the {grown}",
                holds,
                f"{time_ratio:.1f} times the time, {memory_ratio:.1f} the memory",
            )


def large_tree():
    code = (
        "import jax, jaxgraphs as jg; trees = jg.Trees(10**6, jg.weights.growing_network(2.5));"
        "assert 1.3 < jg.observables.spectral_dimension(jg.draw(jax.random.key(0), trees))[0] < 1.7"
    )
    spent, peak = measured([sys.executable, "-c", code])
    report("d_s of a tree of 10^6 nodes", spent < 60 and peak < 2, f"{spent:.0f} s, {peak:.2f} GB")


def large():
    pace = "--burn-in 0 --spacing 1000000"
    spent, peak = measured(
        _sample("--ensemble simple --nodes 100000 --links 200000 --chains 64 --draws 1 " + pace)
    )
    report("64 simple graphs of 10^5 nodes", peak < 3, f"{spent:.0f} s, {peak:.2f} GB")
    capped = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh", *_sample("--nodes 1000000000000")]
    spent = measured(capped, status=2)[0]
    report("10^12 nodes under a cap of 4 GB", spent < 5, f"refused in {spent:.1f} s")
    with tempfile.NamedTemporaryFile(suffix=".txt") as file:
        np.savetxt(file.name, np.random.default_rng(0).integers(300_000, size=(10**6, 2)), "%d")
        read, started = jg.io.read, time.perf_counter()
        links = read(file.name).links
        spent = time.perf_counter() - started
    report("a list of 10^6 links", spent < 10 and links > 999_000, f"read in {spent:.1f} s")


if __name__ == "__main__":
    main(__doc__, [kills, checkpoint_cost, ten_times, large_tree, large])
