"""Laws of noise, cores, eigenvalues and large trees, and ln Z. About 25 minutes on two cores."""

import itertools
import math
import time
from unittest import mock

import jax
import networkx as nx
import numpy as np
from harness import KEY, main, report
from validate_rare import GROWING, against_draws, check_law, growing, memory, report_coverage

import jaxgraphs as jg
from jaxgraphs.rare import exploration

import global_laws  # isort: skip  (validate_rare puts these on the path)
import partition_sums  # isort: skip
import rare_laws  # isort: skip

# The labelled cubic graphs of 24 nodes (OEIS A002829).
CUBIC_GRAPHS = 62_870_315_446_244_013_091_262_178_375_075


def percolation():
    exact = rare_laws.largest_of_independent_links(200, 0.01)
    check_law("percolation:0.5", jg.SimpleGraphs(200, fugacity=0.02 / 0.98), exact, exact, 0.3, 10)


def outbreaks():
    complete = jg.io.read(nx.complete_graph(100))
    for q in (0.02, 0.1):
        exact = global_laws.outbreak_on_complete_graph(100, q)
        check_law(f"outbreak:{q}", complete, exact, exact, 0.3, 10)


def core():
    exact = global_laws.two_core(200, 0.01)
    check_law("core_size:2", jg.SimpleGraphs(200, fugacity=1 / 99), exact, exact, 0.3, 5)


def small_eigenvalues():
    """Against all trees of 8 nodes, by their shapes, and all graphs of 8 nodes and 8 links."""
    shapes = list(nx.nonisomorphic_trees(8))
    weights = [
        math.prod(growing(n) * math.factorial(n - 1) for _, n in tree.degree)
        / sum(1 for _ in nx.vf2pp_all_isomorphisms(tree, tree))
        for tree in shapes
    ]
    trees = global_laws.eigenvalues([list(tree.edges) for tree in shapes], 8)
    pairs = np.array(list(itertools.combinations(range(8), 2)), np.int8)
    # By symmetry, only the graphs that have the first pair as a link need be counted.
    chosen = np.array([(0, *rest) for rest in itertools.combinations(range(1, 28), 7)])
    simple = global_laws.eigenvalues(pairs[chosen], 8)
    for ensemble, both, odds in (
        (jg.Trees(8, GROWING), trees, np.array(weights)),
        (jg.SimpleGraphs(8, 8), simple, np.ones(len(chosen))),
    ):
        for name, values in zip(("largest_eigenvalue", "spectral_gap"), both, strict=True):
            edges, exact = global_laws.binned(values, odds, 12)
            check_law(name, ensemble, exact, exact, 0.3, 2, bins=edges)


def large_eigenvalue():
    against_draws("largest_eigenvalue", jg.Trees(1024, GROWING), -30, 10**6, 10)


def large_trees():
    against_draws("mean_distance", jg.Trees(10_000), -30, 2 * 10**5, 20)


def large_diameter():
    against_draws("diameter", jg.Trees(10_000), -10, 10**5, 10, bins=40)


def diameters():
    check_law("diameter", jg.Trees(100), rare_laws.diameter(100), range(2, 100), 0.3, 10)
    star = {2: rare_laws.max_degree(128, growing)[127]}
    check_law("diameter", jg.Trees(128, GROWING), star, star, 0.3, 10, high=2)


def exploring():
    """Counts of moves, which do not depend on the machine."""
    explore, moves = exploration.explore, []

    def counted(search, state):
        explore(search, state)
        moves.append(search.state.engine.moves / search.request.explorers)

    with mock.patch.object(exploration, "explore", counted):
        for chains in (32, 1024):
            jg.rare.probability(KEY, jg.Trees(1000), "leaves", at_least=550, chains=chains)
    share = moves[1] / moves[0]
    report("exploring with 32 times the chains", share < 0.25, f"{share:.2f} of the moves for each")


def _log_z(name, ensemble, exact, minutes, within=math.inf):
    started = time.perf_counter()
    found, spent = jg.log_partition_function(KEY, ensemble), time.perf_counter() - started
    holds = found.status == "ok" and abs(found.value - exact) < min(3 * found.error, within)
    detail = f"{found.value:.3f} +- {found.error:.3f}, exact {exact:.3f}, {spent:.0f} s"
    report(f"ln Z of {name}", holds and spent < 60 * minutes, detail)


def partition_functions():
    exact = math.log(CUBIC_GRAPHS / math.factorial(24))
    _log_z("cubic graphs of 24 nodes", jg.SimpleGraphs(24, 36, {3: 1 / 6}), exact, 2, within=0.1)
    trees = jg.SimpleGraphs(50, 49, GROWING, connected=True)
    as_trees = jg.Trees(50, jg.weights.from_function(lambda n: n * np.exp(GROWING.log(n))))
    _log_z("connected graphs that are trees", trees, jg.theory.log_partition_function(as_trees), 5)
    _log_z("trees at a first-order transition", *partition_sums.attractive_trees(64, 4.35), 5)


def partition_coverage():
    for name in ("simple graphs", "a fugacity and triangles", "connected two-mode graphs"):
        ensemble, exact = partition_sums.ANNEALED[name]
        runs = [jg.log_partition_function(jax.random.key(n), ensemble) for n in range(40)]
        values, errors = np.array([(run.value, run.error) for run in runs]).T
        report_coverage(f"ln Z of {name}", (values - exact()) / errors, runs)
    cubic, exact = jg.SimpleGraphs(8, 12, {3: 1 / 6}), math.log(19_355 / math.factorial(8))
    runs = [jg.log_partition_function(jax.random.key(n), cubic, error=0.05) for n in range(40)]
    scores = np.array([(run.value - exact) / run.error for run in runs])
    report_coverage("ln Z of cubic graphs of 8 nodes", scores, runs)


if __name__ == "__main__":
    laws = [percolation, outbreaks, core, diameters, small_eigenvalues, large_eigenvalue]
    main(
        __doc__,
        [
            *laws,
            large_trees,
            large_diameter,
            exploring,
            partition_functions,
            partition_coverage,
            memory,
        ],
    )
