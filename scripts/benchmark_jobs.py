"""The parts of benchmark.py that time whole jobs, with their defaults and with kernels cached."""

import functools
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import networkx as nx
import numpy as np
from harness import COMMAND, KEY, measured, peer, report

import jaxgraphs as jg

CHEAP = ["assortativity", "max_degree", "leaves"]
SEEDS = 7
PATIENCE = 60  # seconds, within which a job must end or say how long it will take


def timed(work, *arguments, **options):
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


def _by_igraph(igraph, nodes, links, count):
    for _ in range(count):
        graph = igraph.Graph.Erdos_Renyi(nodes, m=links)
        degrees = graph.degree()
        yield graph.assortativity_degree(), max(degrees), degrees.count(1)


def samples():
    """Time a default `sample` of simple graphs with 10,000 nodes and 20,000 links."""
    job = functools.partial(jg.sample, KEY, measure=CHEAP, progress=False)
    uniform = jg.SimpleGraphs(10_000, 20_000)
    count = job(uniform)["leaves"].size
    if igraph := peer("igraph"):
        ours, theirs = (
            timed(job, uniform)[0],
            timed(list, _by_igraph(igraph, 10_000, 20_000, count))[0],
        )
        detail = f"{theirs / ours:.1f} times (target 4); {ours:.1f} s against {theirs:.1f} s"
        report(f"{count} uniform simple graphs against igraph", theirs >= 4 * ours, detail)
    growing = jg.SimpleGraphs(10_000, 20_000, jg.weights.growing_network(2.5))
    jg.metropolis(KEY, growing, jg.initial_graphs(KEY, growing, 2), 1)  # compiles the moves
    seconds, run = timed(job, growing)
    errors = ", ".join(
        f"{error:.2g}" for error in jg.summary(run)["error"].sel(observable=CHEAP).values
    )
    print(f"      the same at beta = 2.5: {seconds:.0f} s, for errors of {errors}")


def _fit(seed, network):
    def family(links, gwesp):
        return jg.SimpleGraphs(network.nodes, fugacity=math.exp(links), terms={"gwesp:0.25": gwesp})

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.SamplingWarning)  # that two terms are a poor model
        fit = jg.infer(jax.random.key(seed), network, family, {"links": 0, "gwesp": 0})
    return [*fit.values.values()]


def fits():
    """Fit links and gwesp to two of ergm's school networks, in turns with ergmx.

    Both packages also estimate the log likelihood.
    """
    if not (ergmx := peer("ergmx")):
        return
    model = "edges + gwesp(0.25, fixed=TRUE)"
    for name in ("faux.mesa.high", "faux.magnolia.high"):
        graph, ours, theirs, misses = ergmx.datasets.load(name), [], [], []
        network = jg.io.read(graph)
        first = timed(_fit, 0, network)[0]
        for seed in range(1, SEEDS + 1):
            seconds, values = timed(_fit, seed, network)
            rivals_seconds, fit = timed(ergmx.ergm, graph, model, seed=seed, eval_loglik=True)
            ours.append(seconds)
            theirs.append(rivals_seconds)
            misses.append(np.subtract(values, [*fit.coef.values()]) / [*fit.stderr.values()])
        own, rivals = np.median(ours), np.median(theirs)
        detail = f"{own / rivals:.2f} times its time (target 2 at most); {own:.2f} s against "
        detail += f"{rivals:.2f} s, and {first:.1f} s with compilation"
        report(f"infer on {network.nodes} nodes against ergmx", own <= 2 * rivals, detail)
        miss = np.abs(np.mean(misses, axis=0)).max()
        detail = f"{miss:.2f} errors on average (target 0.2), {np.abs(misses).max():.2f} at most"
        report("the difference of the estimates", miss <= 0.2, detail)


def _interrupted(name, line):
    """Run a command until it says how long it will take, and then press Ctrl-C."""
    started, heard = time.perf_counter(), [0.0]
    process = subprocess.Popen(
        [*COMMAND, *line], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    for printed in process.stderr:
        heard.append(time.perf_counter() - started)
        if printed.endswith(" left\n") or heard[-1] > PATIENCE:
            break
    process.send_signal(signal.SIGINT)
    stopping, (*_, usage) = timed(os.wait4, process.pid, 0)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    silence = np.diff(heard).max()
    detail = (
        f"it says {printed.strip()!r} after {heard[-1]:.0f} s, is silent for {silence:.0f} s at "
        f"most, and obeys Ctrl-C in {stopping:.1f} s; {peak:.1f} GB"
    )
    holds = printed.endswith(" left\n") and heard[-1] <= PATIENCE and silence <= 30
    report(name, holds and stopping <= 2 and peak <= 6, detail)


def _tenfold(name, line, links, most=math.inf):
    """Time the command `line(links)`, and the same for a tenth of the links."""
    smaller = [*COMMAND, *line(links // 10), "--quiet"]
    small = min(measured(smaller)[0] for _ in range(2))
    _interrupted(f"{name}, interrupted", line(links))  # which also compiles its first kernels
    large, peak = measured([*COMMAND, *line(links), "--quiet"])
    detail = f"{large:.0f} s, which is {large / small:.1f} times the time for a tenth of the links"
    holds = large <= min(most, 15 * small) and peak <= 6
    report(name, holds, f"{detail} (target 15 at most); {peak:.1f} GB")


def _clustered_network(folder, links):
    """Write a network with hubs and triangles, and return its path."""
    path = Path(folder, f"{links}.txt")
    nx.write_edgelist(nx.powerlaw_cluster_graph(links // 2, 2, 0.3, seed=0), path, data=False)
    return str(path)


def _sample_line(links):
    size = f"--nodes {links // 2} --links {links}"
    return f"sample --ensemble simple {size} --measure {','.join(CHEAP)}".split()


def large_jobs():
    """Check the time, the memory, the progress and Ctrl-C of the command on large graphs."""
    with tempfile.TemporaryDirectory() as folder:

        def analyze(links):
            return ["analyze", _clustered_network(folder, links)]

        _tenfold("analyze, L = 100,000", analyze, 100_000, 120)
        _tenfold("sample, uniform, N = 100,000", _sample_line, 200_000)
        _interrupted("the same at beta = 2.5", [*_sample_line(200_000), "--weights", "growing:2.5"])
        _interrupted("infer, L = 12,500", ["infer", _clustered_network(folder, 12_500)])
