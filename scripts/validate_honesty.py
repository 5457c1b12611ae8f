"""Hard runs are right or warn, and sound ones seldom warn. About an hour on two cores."""

import functools
import math
import sys
import warnings

import jax
import networkx as nx
import numpy as np
from harness import ROOT, main, report

import jaxgraphs as jg

sys.path.append(str(ROOT / "tests" / "support"))
import hard_laws
import hidden_phases
import laws
import rare_laws
import traces

SEEDS, FEW_SEEDS = 20, 4  # the latter for long crossings
HIDDEN_SEEDS = 10
GROWING, POWER = jg.weights.growing_network, jg.weights.power_law


def _try(name, exact, job, seeds=SEEDS):
    """`job(key)` gives a value and its error, or arrays of them."""
    silent = []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jg.SamplingWarning)
            value, error = job(jax.random.key(seed))
        if not any(each.category is jg.SamplingWarning for each in caught):
            miss = np.abs(value - (exact[: len(value)] if np.ndim(value) else exact))
            with np.errstate(all="ignore"):
                silent.append(np.where(miss == 0, 0, miss / error).max())
    worst = f"{np.max(silent):.1f}" if silent else "none"
    detail = f"{seeds - len(silent)} of {seeds} warn; the largest miss of the rest is {worst}"
    report(name, all(miss <= 5 for miss in silent), detail)


def _mean(ensemble, measure, chains=256, **options):
    def job(key):
        run = jg.sample(key, ensemble, chains, measure=[measure], **options)
        if np.prod(jg.summary(run)["mean"].shape):
            return jg.summary(run)["mean"].item(), jg.summary(run)["error"].item()
        found = jg.summary(run, measure)
        return found["mean"].values, found["error"].values

    return job


def _attractive(strength, nodes=64):
    return jg.Trees(nodes, link_log_weight=lambda m, n: strength * (m + n) / nodes)


def _on_nodes(weight, nodes=64):
    return jg.Trees(
        nodes,
        jg.weights.table([np.log(weight(n)) if n else -np.inf for n in range(nodes)], log=True),
    )


def _enumerated_leaves(nodes, links, weight, **options):
    law = laws.simple(nodes, links, weight, **options)
    return laws.mean(law, lambda graph: laws.degrees_of(graph, nodes).count(1))


def transitions():
    for strength, nodes in ((3, 64), (3.5, 16), (3.8, 32), (4.35, 64), (8, 64)):
        exact = hard_laws.tree_leaves(nodes, hard_laws.attractive(strength, nodes))
        job = _mean(_attractive(strength, nodes), "leaves", 128)
        _try(f"J = {strength}, N = {nodes}", exact, job, FEW_SEEDS if strength > 4 else SEEDS)
    exact = hard_laws.tree_leaves(64, weight := hard_laws.attractive(5, 64))
    _try("J = 5 from a path", exact, _mean(_attractive(5), "leaves", start="path"), FEW_SEEDS)
    paced = {"start": "path", "burn_in": 4000, "spacing": 200}
    _try("J = 5 from a path, with no pilot", exact, _mean(_attractive(5), "leaves", **paced))
    _try("J = 5 on the nodes, from a path", exact, _mean(_on_nodes(weight), "leaves", start="path"))
    exact = hard_laws.tree_leaves(64, weight := hard_laws.attractive(4.35, 64))
    _try("J = 4.35 on the nodes, exact draws", exact, _mean(_on_nodes(weight), "leaves"))
    exact = 32 * hard_laws.degrees(32, 32, hard_laws.attractive(1.5, 32, False), False)[1]
    ensemble = jg.Multigraphs(32, 32, link_log_weight=lambda m, n: 1.5 * (m + n) / 32)
    _try("multigraphs, J = 1.5", exact, _mean(ensemble, "leaves"))


def condensates():
    trees, exact = jg.Trees(256, POWER(3, 1)), hard_laws.tree_leaves(256, hard_laws.power_law(3, 1))
    for start in ("path", "star"):
        _try(f"a condensate from a {start}", exact, _mean(trees, "leaves", start=start))
    for burn_in in (8000, 32_000):
        job = _mean(trees, "leaves", start="path", burn_in=burn_in, spacing=2000)
        _try(f"from a path, burn-in {burn_in}", exact, job)
    same = jg.Trees(64, POWER(3, 1), link_log_weight=lambda m, n: 0 * m)
    exact = hard_laws.tree_leaves(64, hard_laws.power_law(3, 1))
    _try("a condensate with no exact start", exact, _mean(same, "leaves", 128))
    exact = _enumerated_leaves(7, 6, weight := lambda n: math.exp(0.45 * n * n) / math.factorial(n))
    _try(
        "simple graphs, star or clique",
        exact,
        _mean(jg.SimpleGraphs(7, 6, [*map(weight, range(7))]), "leaves"),
    )


def gaps():
    table = {1: 1.0, 3: 0.3, 9: 0.05}
    trees, exact = jg.Trees(66, table), hard_laws.tree_leaves(66, laws.tabled(table))
    one = jg.draw(jax.random.key(0), trees)
    _try("trees of degrees 1, 3, 9 from one tree", exact, _mean(trees, "leaves", start=one))
    same = jg.Trees(34, table, link_log_weight=lambda m, n: 0 * m)
    exact = hard_laws.tree_leaves(34, laws.tabled(table))
    _try("the same with no exact start", exact, _mean(same, "leaves", 128))
    table = {1: 1.0, 2: 0.5, 5: 0.1}
    exact = _enumerated_leaves(7, 7, laws.tabled(table))
    _try("simple graphs of degrees 1, 2, 5", exact, _mean(jg.SimpleGraphs(7, 7, table), "leaves"))


def dense():
    for nodes, links in ((40, 390), (40, 770), (200, 300)):
        ensemble, exact = jg.SimpleGraphs(nodes, links), hard_laws.uniform_triangles(nodes, links)
        job = _mean(ensemble, "triangles", method="metropolis")
        _try(f"triangles, N = {nodes}, L = {links}", exact, job)
    ensemble, exact = jg.SimpleGraphs(60, 900), hard_laws.uniform_triangles(60, 900)
    for burn_in in (1000, 6000):
        job = _mean(ensemble, "triangles", burn_in=burn_in, spacing=1000)
        _try(f"triangles, N = 60, L = 900, burn-in {burn_in}", exact, job)


def bad_starts():
    trees, exact = jg.Trees(200), hard_laws.uniform_mean_distance(200)
    for start, burn_in in (("path", 20_000), ("star", 20_000), ("star", 200_000)):
        job = _mean(
            trees, "mean_distance", start=start, move="leaf", burn_in=burn_in, spacing=20_000
        )
        _try(f"leaf moves from a {start}, burn-in {burn_in}", exact, job)
    one = jg.draw(jax.random.key(0), trees)
    job = _mean(trees, "mean_distance", start=one, move="leaf", burn_in=0, spacing=500)
    _try("leaf moves from one typical tree", exact, job)
    _try(
        "four chains from a star", exact, _mean(trees, "mean_distance", 4, draws=100, start="star")
    )
    job = _mean(trees, "mean_distance", 1024, draws=1, start="star")
    _try("one draw a chain from a star", exact, job)


def arrays():
    trees, name = jg.Trees(256, POWER(3, 1)), "degree_distribution"
    exact = hard_laws.degrees(256, 255, hard_laws.power_law(3, 1))
    job = _mean(trees, name, 64, start="path", move="leaf", burn_in=2000, spacing=500)
    _try("P_n of a condensate from a path", exact, job)
    exact = hard_laws.degrees(256, 255, laws.growing(2.5))
    _try("P_n, beta = 2.5, exact draws", exact, _mean(jg.Trees(256, GROWING(2.5)), name))
    ensemble, exact = jg.SimpleGraphs(100, 200), hard_laws.uniform_degrees(100, 200)
    _try("P_n of simple graphs", exact, _mean(ensemble, name, method="metropolis"))
    _try("the same, burn-in 500", exact, _mean(ensemble, name, burn_in=500, spacing=200))


def _sixth_moment(graph):
    return (graph.degrees.astype(float) ** 6).mean()


def _clusters(key, graph):
    return 1 + jax.random.bernoulli(key, 0.3, (graph.links,)).sum()


def tails():
    weight = hard_laws.power_law(4, 0.03741)
    trees, shares = jg.Trees(256, POWER(4, 0.03741)), hard_laws.degrees(256, 255, weight)
    exact = shares @ np.arange(len(shares)) ** 6.0
    for chains in (16, 256):
        _try(f"<n^6>, beta = 4, {chains} chains", exact, _mean(trees, _sixth_moment, chains))
    law = rare_laws.leaves(64)
    for least in (32, 34, 40):
        exact = sum(10 ** law[count] for count in range(least, 64))
        job = _mean(jg.Trees(64), lambda graph, k=least: jg.observables.leaves(graph) >= k)
        _try(f"the event of {least} leaves or more", exact, job)
    exact = 0.0
    for tree in nx.nonisomorphic_trees(14):
        symmetries = _symmetries(tree)
        weight = math.prod(
            hard_laws.power_law(4, 20)(n) * math.factorial(n - 1) for _, n in tree.degree
        )
        exact += (
            weight
            / symmetries
            * np.append(hard_laws.return_excess(list(tree.edges), 14, [20, 100]), 1)
        )
    job = _mean(jg.Trees(14, POWER(4, 20)), "return_excess", times=[20, 100])
    _try("the excess return probability, N = 14", exact[:2] / exact[2], job)
    _try("clusters under percolation", 1 + 0.3 * 63, _mean(jg.Trees(64), _clusters))
    exact = hard_laws.degrees(512, 511, hard_laws.power_law(3, 1)) @ np.arange(1023) ** 4.0
    job = _mean(jg.Trees(512, POWER(3, 1)), lambda graph: (graph.degrees**4).mean())
    _try("<n^4> in integers", exact, job)


def _symmetries(tree):
    """The number of a tree's automorphisms, from its centre."""

    def shape(node, parent):
        below = [shape(child, node) for child in tree[node] if child != parent]
        names = sorted(name for name, _ in below)
        repeats = math.prod(math.factorial(names.count(name)) for name in set(names))
        return tuple(names), repeats * math.prod(count for _, count in below)

    centre = nx.center(tree)
    if len(centre) == 1:
        return shape(centre[0], None)[1]
    (first, one), (second, other) = shape(*centre), shape(*centre[::-1])
    return one * other * (1 + (first == second))


def rare_events():
    def tail(ensemble, key):
        found = jg.rare.probability(key, ensemble, "max_degree", at_most=3)
        return found.log10, found.log10_error

    for name, strength in (("links", 5), ("links", 4.35), ("nodes", 4.35)):
        weight = hard_laws.attractive(strength, 64)
        law = rare_laws.max_degree(64, weight)
        ensemble = _attractive(strength) if name == "links" else _on_nodes(weight)
        exact = math.log10(10 ** law[2] + 10 ** law[3])
        _try(f"rare: J = {strength} on the {name}", exact, functools.partial(tail, ensemble))


def _unusual_network(case):
    """A graph that is a little more ordered than those without the term, and its statistic.

    A fit that missed the ordered phase would give it far too large a strength.
    """
    key, usual = jax.random.key(0), np.searchsorted(np.cumsum(case.law(0)), 0.99)
    graphs, found = jg.initial_graphs(key, case.at(case.strength), 64), {}
    for step in range(0, 1000, 2):  # the ordered starts melt
        graphs, _ = jg.metropolis(key, case.ensemble(), graphs, 2, first_step=step)
        for chain, value in enumerate(jax.vmap(case.statistic)(graphs).tolist()):
            if value > usual and value not in found:
                found[value] = graphs[chain]
    return found[min(found)], min(found)


def hidden_in_sample():
    for name, case in hidden_phases.CASES.items():
        job = _mean(case.at(case.strength), case.statistic, 32)
        _try(name, case.mean(), job, HIDDEN_SEEDS)


def hidden_in_rare():
    def tail(case, ensemble, key):
        found = jg.rare.probability(key, ensemble, case.statistic, effort=0.1, **case.minor)
        return found.log10, found.log10_error

    for name, case in hidden_phases.CASES.items():
        job = functools.partial(tail, case, case.at(case.strength))
        _try(f"rare: {name}", case.log10_of_minor(), job, HIDDEN_SEEDS)


def hidden_in_infer():
    def fit(case, network, key):
        found = jg.infer(key, network, case.at, {"strength": 0.0}, measure=[])
        return found.values["strength"], found.monte_carlo_errors["strength"]

    for name, case in hidden_phases.CASES.items():
        network, value = _unusual_network(case)
        job = functools.partial(fit, case, network)
        _try(f"infer: {name}", case.likeliest_strength(value), job, HIDDEN_SEEDS)


def calibration():
    chance = np.random.default_rng(0)
    for chains in (2, 4, 16, 128, 1024, 4096):
        for draws in (4, 10, 100):
            runs = int(np.clip(2**24 // (chains * draws), 300, 2000))
            made = (traces.in_equilibrium(chance, chains, draws) for _ in range(runs))
            alarms = sum(traces.is_called_unmixed(run, starts=4) for run in made)
            report(f"false alarms, {chains} x {draws}", alarms < runs / 100, f"{alarms} of {runs}")
    for chains in (1000, 4096):
        for draws in (4, 10, 100):
            made = (traces.with_trapped(chance, chains, draws) for _ in range(100))
            found = sum(traces.is_called_unmixed([trace], starts=0) for trace in made)
            report(f"3% trapped, {chains} x {draws}", found == 100, f"found in {found} of 100")


def sound_runs():
    """The same of real chains, whose hubs relax more slowly than the rest."""
    ensembles = {
        "trees": (jg.Trees(64, GROWING(2.5)), {"method": "metropolis"}),
        "trees from a star": (jg.Trees(64, GROWING(2.5)), {"start": "star"}),
        "simple graphs": (jg.SimpleGraphs(64, 64, GROWING(2.5)), {}),
        "a term": (jg.SimpleGraphs(40, 60, terms={"triangles": 0.4}), {}),
        "a term on labels": (jg.Multigraphs(30, 30, terms={hidden_phases.inside: 1.0}), {}),
        "link weights": (_attractive(2, 32), {}),
    }
    for name, (ensemble, options) in ensembles.items():
        alarms = runs = 0
        for chains, draws, seeds in (
            (2, 4, 100),
            (4, 100, 50),
            (64, 10, 200),
            (4096, 4, 30),
            (4096, 100, 2),
        ):
            for seed in range(seeds):
                with warnings.catch_warnings(action="ignore", category=jg.SamplingWarning):
                    run = jg.sample(jax.random.key(seed), ensemble, chains, draws, **options)
                alarms, runs = alarms + ("not-mixed" in run.attrs["warnings_codes"]), runs + 1
        report(f"false alarms, {name}", alarms < runs / 100, f"{alarms} of {runs}")


if __name__ == "__main__":
    hard = [transitions, condensates, gaps, dense, bad_starts, arrays, tails, rare_events]
    hidden = [hidden_in_sample, hidden_in_rare, hidden_in_infer]
    main(__doc__, [*hard, *hidden, calibration, sound_runs])
