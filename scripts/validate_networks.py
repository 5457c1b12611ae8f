"""Large files, large nulls with known answers, and the finches' p-value over many seeds."""

import math
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
from harness import KEY, main, measured, report
from scipy import stats

import jaxgraphs as jg

FINCHES = [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17]
ISLANDS = [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3]
FINCHES_P = 4.672e-4  # Miller and Harrison, "Exact sampling and counting for fixed-margin matrices"
FINCHES_TABLES = 67_149_106_137_567_626  # Chen, Diaconis, Holmes and Liu (2005)


def reading():
    """Each time is of a whole process, imports included."""
    rng, names = np.random.default_rng(0), [f"n{node}" for node in range(5000)]
    ends = rng.integers(0, 200_000, (10**6, 2))
    contacts = pd.DataFrame(ends, columns=["who", "whom"]).map("p{}".format)
    contacts.insert(0, "time", np.arange(10**6))
    odds = np.triu(rng.random((5000, 5000)), 1)
    odds += odds.T
    files = {
        "10^6 links": (lambda path: np.savetxt(path, ends, "%d"), 10),
        "10^6 contacts by name": (lambda path: contacts.to_csv(path, index=False), 10),
        "a sparse matrix": (lambda path: np.savetxt(path, odds > 0.99, "%d"), 30),
        "the same at 25 bytes a cell": (lambda path: np.savetxt(path, odds > 0.99), 30),
        "a labelled matrix, 95% full": (pd.DataFrame(1.5 * (odds > 0.05), names, names).to_csv, 30),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.txt")
        for name, (write, limit) in files.items():
            write(path)
            code = f"import jaxgraphs; jaxgraphs.io.read({str(path)!r})"
            seconds, peak = measured([sys.executable, "-c", code])
            report(name, seconds < limit and peak < 2, f"{seconds:.1f} s, {peak:.2f} GB")


def _compare(name, network, observable, exact, **options):
    started = time.perf_counter()
    found = jg.analyze(KEY, network, measure=observable, **options)
    mean, spread = found.table["null_mean"].item(), found.table["null_spread"].item()
    error = spread / math.sqrt(found.table.sizes["chain"])
    detail = (
        f"{mean:.5g} +- {error:.2g}, exactly {exact:.5g}; {time.perf_counter() - started:.0f} s"
    )
    report(f"{name}, against {found.null}", abs(mean - exact) < 4 * error, detail)


def _single_links(graph):
    return (graph.degrees[graph.edges].sum(axis=1) == 2).sum()


def _share_of_single_links(inner, trees):
    """A tree of s nodes of degree 3 and s + 2 leaves weighs (2s)! / (s! (s + 2)!)."""
    size = np.arange(inner)
    weights = np.append(1, np.cumprod((2 * size + 1) / (2 * size + 6)))
    rows = [np.eye(1, inner + 1)[0]]
    for _ in range(trees):
        rows.append(np.convolve(rows[-1], weights)[: inner + 1])
    return rows[-2][inner] / rows[-1][inner]


def nulls():
    for depth, trees in ((2, 300), (7, 12)):
        cubic = nx.balanced_tree(2, depth)
        cubic.add_edge(0, -1)
        forest, inner = nx.disjoint_union_all([cubic] * trees), trees * (2**depth - 1)
        exact = trees * _share_of_single_links(inner, trees)
        _compare(f"{trees} equal trees, {len(forest)} nodes", forest, _single_links, exact)
    paths = nx.disjoint_union_all([nx.path_graph(4000)] + [nx.path_graph(2)] * 499)
    _compare("one long path and 499 links", paths, _single_links, 500 * 499 / (3998 + 499))

    def near(graph):
        return (jnp.abs(graph.edges[:, 0] - graph.edges[:, 1]) < 15).mean()

    share = 2 * sum(range(150 - 14, 150)) / (150 * 149)
    _compare("a ring of 150", nx.cycle_graph(150), near, share, connected=True)
    ring = jg.io.read(nx.cycle_graph(150, nx.DiGraph), directed=True)
    _compare("a directed ring of 150", ring, near, share, connected=True)

    def turns_forwards(graph):
        return ((graph.edges[:, 0] == 0) & (graph.edges[:, 1] == 1)).any()

    anchored = nx.cycle_graph(3, nx.DiGraph)
    anchored.add_edges_from((node, sink) for node in range(3) for sink in range(3, 203))
    _compare(
        "a triangle that no swap turns", jg.io.read(anchored, directed=True), turns_forwards, 0.5
    )


def _shared_islands(graph):
    table = jnp.zeros((13, 17)).at[graph.edges[:, 0], graph.edges[:, 1] - 13].set(1)
    return (jnp.triu(table @ table.T, 1) ** 2).sum() / 78


def richer_nulls():
    """Analyse each of 400 graphs of a null against that null, whose p-values must be uniform."""
    network = nx.les_miserables_graph()
    blocks = np.arange(len(network)) // 20
    for null, kept in (("joint-degrees", {"joint": True}), ("blocks", {"blocks": blocks})):
        ensemble, keys = jg.GivenDegrees(network, **kept), jax.random.split(KEY, 400)
        graphs, _ = jg.metropolis(KEY, ensemble, jg.initial_graphs(KEY, ensemble, 400), 10**6)
        options = {"null": null, "blocks": kept.get("blocks"), "measure": "mean_clustering"}
        found = np.array(
            [
                jg.analyze(key, graphs[at], chains=199, progress=False, **options).table["p"].item()
                for at, key in enumerate(keys)
            ]
        )
        tenths = np.bincount(np.ceil(found * 10 - 1e-9).astype(int) - 1, minlength=10)
        test = stats.chisquare(tenths).pvalue
        detail = f"{(found <= 0.05).sum()} of 400 are at most 0.05; Pearson's test gives {test:.2f}"
        report(f"p-values of the null {null}", test > 1e-3, detail)


def tables():
    """Count the tables that have the finches' sums, with ten seeds."""
    ensemble = jg.GivenDegrees(nx.bipartite.havel_hakimi_graph(FINCHES, ISLANDS))
    exact, started = math.log(FINCHES_TABLES) - math.lgamma(31), time.perf_counter()
    found = [jg.log_partition_function(jax.random.key(seed), ensemble) for seed in range(10)]
    misses, errors = np.array([(each.value - exact, each.error) for each in found]).T
    detail = f"ln Z = {found[0].value:.3f} +- {errors[0]:.3f}, exactly {exact:.3f}; misses of at "
    detail += f"most {abs(misses).max():.3f}; {(time.perf_counter() - started) / 10:.0f} s each"
    report("the finches' tables", (abs(misses) < np.minimum(4 * errors, 0.2)).all(), detail)


def finches():
    network = jg.io.read(nx.bipartite.havel_hakimi_graph(FINCHES, ISLANDS))
    ensemble, rows = jg.BipartiteGraphs((13, 17), 122), []
    for seed in range(60):
        started, options = time.perf_counter(), {"keep_degrees": network, "error": 0.015}
        key = jax.random.key(seed)
        tail = jg.rare.probability(key, ensemble, _shared_islands, at_least=53.115, **options)
        rows.append((tail.log10, tail.log10_error, time.perf_counter() - started))
    logs, errors, seconds = np.array(rows).T
    scores = (logs - np.log10(FINCHES_P)) / errors
    detail = f"{10 ** logs[0]:.4g} +- {np.log(10) * errors[0]:.1%} in {seconds[0]:.0f} s"
    report(
        "seed 0", abs(scores[0]) < 3 and np.log(10) * errors[0] < 0.05 and seconds[0] < 60, detail
    )
    spread = np.sqrt((scores**2).mean())
    detail = f"mean {(10**logs).mean():.4g} +- {(10**logs).std() / 60**0.5:.1g}; misses of "
    detail += (
        f"{spread:.2f} errors rms, {(abs(scores) > 3).sum()} over 3; {seconds.max():.0f} s at most"
    )
    report("60 seeds", 0.7 < spread < 1.3 and abs(scores.mean()) < 4 / 60**0.5, detail)


if __name__ == "__main__":
    main(__doc__, [reading, nulls, richer_nulls, tables, finches])
