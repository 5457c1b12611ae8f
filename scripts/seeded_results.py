"""Record a seeded result of every public job, or compare two such records.

A change that only moves or renames code must leave all of them as they were:

    (cd ../before && python scripts/seeded_results.py record before.pkl)
    python scripts/seeded_results.py record after.pkl
    python scripts/seeded_results.py compare ../before/before.pkl after.pkl

Names of jobs after the file name restrict `record` to the jobs that begin with them.
"""

import dataclasses
import math
import pickle
import sys
import time
import warnings
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import xarray as xr

import jaxgraphs as jg

KEY = jax.random.key(0)
GROWING = jg.weights.growing_network(2.5)
GAPS = {1: 1.0, 4: 0.2}
KARATE = nx.Graph(nx.karate_club_graph().edges)
FOREST = nx.disjoint_union_all(nx.barabasi_albert_graph(n, 1, seed=n) for n in (5, 9, 30))
ATTRACTIVE = jg.Trees(32, terms={"degree_moment": 3.8})
TWO_PHASES = jg.Trees(20, lambda n: (n == 1) + (n == 2) * 1.0 + (n == 19) * 9.5 + 1e-9)


def trees(nodes=40, chains=16):
    return jg.draw(KEY, jg.Trees(nodes, GROWING), chains)


def growing(beta):
    return jg.Trees(200, jg.weights.growing_network(beta))


def with_triangles(a, t):
    return jg.SimpleGraphs(15, fugacity=math.exp(a), terms={"triangles": t})


def sample(ensemble, **options):
    return lambda: jg.sample(KEY, ensemble, 32, 6, ["leaves", "assortativity"], **options)


def law(ensemble, observable, **options):
    return lambda: jg.rare.distribution(KEY, ensemble, observable, **options)


JOBS = {
    "draw": trees,
    "growing_trees": lambda: jg.growing_trees(KEY, 30, 3.0, 4),
    "configuration_model": lambda: jg.configuration_model(KEY, [3, 2, 2, 1, 1, 1], 4),
    "initial_graphs": lambda: jg.initial_graphs(KEY, jg.SimpleGraphs(20, 30), 6),
    "metropolis": lambda: jg.metropolis(KEY, jg.Trees(40, GROWING), trees(), 500),
    "metropolis with gaps": lambda: jg.metropolis(
        KEY, jg.Trees(20, GAPS), jg.draw(KEY, jg.Trees(20, GAPS), 8), 1000
    ),
    "sample exactly": sample(jg.Trees(40, GROWING)),
    "sample from exact starts": sample(jg.Trees(40, GROWING), method="metropolis"),
    "sample from a star": sample(jg.Trees(40, GROWING), start="star"),
    "sample simple graphs": sample(jg.SimpleGraphs(30, 45)),
    "sample at a given pace": sample(
        jg.SimpleGraphs(30, 29), start="path", burn_in=4096, spacing=512
    ),
    "sample with gaps": sample(jg.SimpleGraphs(20, 25, GAPS)),
    "sample with terms": sample(with_triangles(-1.5, 0.1)),
    "sample across a transition": sample(ATTRACTIVE),
    "scan": lambda: jg.scan(
        KEY, growing, {"beta": [2.5, 3.0]}, 32, 4, "leaves", method="metropolis"
    ),
    "rare in one window": law(jg.Trees(12), "leaves", measure="max_degree"),
    "rare in many windows": law(jg.Trees(100), "leaves", error=0.3),
    "rare of a costly observable": law(jg.Trees(16), "diameter"),
    "rare with gaps": law(jg.Trees(14, {1: 1.0, 4: 0.2, 7: 0.01}), "max_degree", effort=0.05),
    "rare with a fugacity": law(jg.SimpleGraphs(12, fugacity=0.1), "links", error=0.3),
    "rare with two phases": law(TWO_PHASES, "max_degree", effort=0.05),
    "rare tail": lambda: jg.rare.probability(KEY, jg.SimpleGraphs(12, 14), "triangles", at_least=8),
    "fit_weights": lambda: jg.fit_weights(
        KEY, jg.Trees(20), [0, 4, 2, 2, 1], chains=16, effort=0.3
    ),
    "fit_weights of simple graphs": lambda: jg.fit_weights(
        KEY, jg.SimpleGraphs(30, 30), [0, 4, 2, 2, 1], chains=16, effort=0.3
    ),
    "infer exactly": lambda: jg.infer(KEY, trees(200)[0], growing, {"beta": 3}, measure="leaves"),
    "infer by Monte Carlo": lambda: jg.infer(
        KEY, nx.florentine_families_graph(), with_triangles, {"a": 0, "t": 0}, measure="leaves"
    ),
    "analyze": lambda: jg.analyze(KEY, KARATE, chains=32, measure=["triangles", "diameter"]),
    "analyze a forest": lambda: jg.analyze(KEY, FOREST, chains=32, measure="largest_component"),
    "analyze with fitted weights": lambda: jg.analyze(
        KEY, KARATE, null="fitted", chains=32, measure="triangles"
    ),
    "analyze a rare tail": lambda: jg.analyze(
        KEY, nx.ring_of_cliques(3, 4), chains=32, measure="triangles", rare=True, effort=0.1
    ),
    "dimensions": lambda: jg.dimensions(KEY, effort=0.05, max_nodes=1024),
    "ising": lambda: jg.matter.ising(KEY, trees(), 1.5, 20),
    "temperature_scan": lambda: jg.matter.temperature_scan(KEY, trees(), [0.7, 2.0], 64, 20),
    "decimate": lambda: jg.matter.decimate(KEY, trees(), 2),
}


def leaves(item, path=""):
    """Yield (path, array) for every number and text in a result."""
    if isinstance(item, xr.Dataset):
        item = {name: array.values for name, array in item.variables.items()} | item.attrs
    elif dataclasses.is_dataclass(item):
        item = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    elif isinstance(item, tuple | list):
        item = dict(enumerate(item))
    if isinstance(item, dict):
        for name, each in item.items():
            yield from leaves(each, f"{path}/{name}")
    elif np.asarray(item).dtype != object:
        yield path, np.asarray(item)


def record(path, *prefixes):
    warnings.simplefilter("ignore", jg.SamplingWarning)
    results = {}
    for name, job in JOBS.items():
        if name.startswith(prefixes or ""):
            started = time.perf_counter()
            results[name] = dict(leaves(job()))
            print(f"{name}: {time.perf_counter() - started:.1f} s", flush=True)
            Path(path).write_bytes(pickle.dumps(results))


def difference(old, new):
    """Describe how two arrays differ, or return "" if they are equal."""
    if old is None or new is None:
        return "added" if old is None else "removed"
    if old.shape != new.shape or old.dtype.kind in "US":
        return "" if np.array_equal(old, new) else "changed"
    if np.array_equal(old, new, equal_nan=True):
        return ""
    return "rounding" if np.allclose(old, new, 1e-5, 1e-7, equal_nan=True) else "changed"


def compare(first, second):
    before, after = (pickle.loads(Path(path).read_bytes()) for path in (first, second))
    differs = False
    for name, new in after.items():
        old = before[name]
        changes = {part: difference(old.get(part), new.get(part)) for part in old | new}
        listed = ", ".join(f"{part} {change}" for part, change in changes.items() if change)
        print(f"{name}: {listed or 'identical'}")
        differs |= bool(listed)
    return differs


if __name__ == "__main__":
    sys.exit({"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:]))
