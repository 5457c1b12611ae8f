"""Rare-event probabilities against exact laws. About 40 minutes on two cores."""

import functools
import math
import resource
import sys
import time
import warnings

import jax
import numpy as np
from harness import KEY, ROOT, main, report, save
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.plot import pages

sys.path.append(str(ROOT / "tests" / "support"))
import hard_laws
import laws
import rare_laws

warnings.simplefilter("ignore", jg.SamplingWarning)  # each status is looked at below
GROWING, growing = jg.weights.growing_network(2.5), laws.growing(2.5)


def _timed(search, ensemble, observable, seed=0, **options):
    started = time.perf_counter()
    return search(
        jax.random.key(seed), ensemble, observable, **options
    ), time.perf_counter() - started


def _limit(count):
    """In errors from 32 replicas. The worst of so many values passes it in under 1% of runs."""
    return stats.t.isf(0.005 / count, 31)


def _scores(law, exact):
    sound = law.isel(value=law["status"] == "ok")
    miss = sound["log10_probability"].values - [exact[value] for value in sound["value"].values]
    return sound, miss, miss / sound["log10_error"].values


def _tail(name, ensemble, observable, exact, decades, minutes, **side):
    found, spent = _timed(jg.rare.probability, ensemble, observable, **side)
    holds = found.status == "ok" and abs(found.log10 - exact) < min(3 * found.log10_error, decades)
    detail = f"{found.log10:.2f} +- {found.log10_error:.2f}, exact {exact:.2f}, {spent:.0f} s"
    report(f"{name} of {ensemble!r}", holds and spent < 60 * minutes, detail)


def check_law(name, ensemble, exact, needed, decades, minutes, **options):
    law, spent = _timed(jg.rare.distribution, ensemble, name, **options)
    sound, miss, scores = _scores(law, exact)
    values, miss, scores = sound["value"].values, np.abs(miss), np.abs(scores)
    holds = set(needed) <= set(values) and miss.max() < decades and spent < 60 * minutes
    report(
        f"{name} of {ensemble!r:.80}",
        holds and scores.max() < _limit(len(scores)),
        f"{len(values)} values from {values[0]:g} to {values[-1]:g}, down to "
        f"{sound['log10_probability'].min():.1f}; off by {miss.max():.2f} decades at most; "
        f"{(scores >= 3).sum()} past 3 errors, the worst {scores.max():.1f}; "
        f"errors up to {sound['log10_error'].max():.2f}; {spent:.0f} s",
    )
    return law


def against_draws(name, trees, down_to, draws, minutes, **options):
    """Both tails, where no formula is known."""
    law, spent = _timed(jg.rare.distribution, trees, name, down_to=down_to, **options)
    edges, counts, measure = (
        np.append(law["lower"], law["upper"][-1]),
        0,
        getattr(jg.observables, name),
    )
    for key in jax.random.split(jax.random.key(1), draws // 10**4):
        counts += np.histogram(measure(jg.draw(key, trees, 10**4)), edges)[0]
    logs, errors, both = law["log10_probability"].values, law["log10_error"].values, counts > 20
    direct = np.log10(np.where(counts, counts / draws, np.nan))
    scores = np.abs(logs - direct)[both] / np.hypot(errors[both], 0.434 / np.sqrt(counts[both]))
    holds = (
        (law["status"] == "ok").all()
        and (options or max(logs[0], logs[-1]) < down_to)
        and errors.max() < 0.5
    )
    report(
        f"{name} of {trees!r}",
        holds and scores.max() < _limit(both.sum()) and spent < 60 * minutes,
        f"{(law['status'] == 'ok').sum().item()} of {len(logs)} bins ok, down to {logs[0]:.1f} and "
        f"{logs[-1]:.1f}; errors up to {errors.max():.2f}; {both.sum()} bins agree with "
        f"{draws:.0e} draws to {scores.max():.1f} errors; {spent:.0f} s",
    )
    return law.assign(direct_log10_probability=("value", direct))


def ends():
    tail = functools.partial(_tail, observable="mean_distance", decades=0.3, minutes=2)
    tail("the star", jg.Trees(50), exact=rare_laws.star(50), at_most=1.96)
    tail("the path", jg.Trees(50), exact=rare_laws.path(50), at_least=17)
    tail("the star", jg.Trees(100), exact=rare_laws.star(100), at_most=1.98, error=0.15)


def leaves():
    check_law("leaves", jg.Trees(200), rare_laws.leaves(200), range(2, 200), 0.5, 5, error=0.15)


def max_degree():
    exact = rare_laws.max_degree(256, growing)
    check_law("max_degree", jg.Trees(256, GROWING), exact, range(2, 256), 0.5, 10, error=0.15)


def largest_component():
    exact, options = rare_laws.largest_component(100, 110), {"low": 12, "effort": 0.3, "error": 0.2}
    check_law(
        "largest_component", jg.SimpleGraphs(100, 110), exact, range(12, 101), 0.3, 10, **options
    )


def steps():
    def isolated(graph):
        return (graph.degrees == 0).sum()

    exact = rare_laws.isolated(40, 60, 28)
    _tail("28 isolated nodes", jg.SimpleGraphs(40, 60), isolated, exact, 0.3, 2, at_least=28)
    exact = rare_laws.self_loops(1000, 1000, 20)
    _tail("20 self-loops", jg.Multigraphs(1000, 1000), "self_loops", exact, 0.3, 2, at_least=20)


def hidden_phase():
    """A hub outweighs the other trees from about 100 leaves on. Each value is right or flagged."""
    weight = hard_laws.attractive(4, 128)
    logs = [-math.inf, *(math.log(weight(degree)) for degree in range(1, 128))]
    trees, exact = (
        jg.Trees(128, jg.weights.table(logs, log=True)),
        rare_laws.weighted_leaves(128, weight),
    )
    for seed in range(4):
        check_law("leaves", trees, exact, (), 0.3, 5, seed=seed, effort=0.1, error=0.2)


def independent_links():
    def law(nodes, degree):
        odds = degree / nodes
        ensemble = jg.SimpleGraphs(nodes, fugacity=odds / (1 - odds))
        exact = rare_laws.largest_of_independent_links(nodes, odds)
        return check_law("largest_component", ensemble, exact, range(1, nodes + 1), 0.5, 15)

    law(500, 0.5)
    figure, (ax,) = pages.panels(1, title="G(N, p) with p = 2 / N")
    jg.plot.rate_function([law(nodes, 2) for nodes in (25, 100, 500)], ax)
    save(figure, "rare_rate_function")


def many_leaves():
    check_law("leaves", jg.Trees(1000), rare_laws.leaves(1000), range(2, 1000), 1, 15)


def mean_distance():
    for weights, weight in ((None, lambda n: 1 / math.factorial(n - 1)), (GROWING, growing)):
        exact = rare_laws.mean_distance(24, weight)
        edges = (np.linspace(23**2, 2301, 21).round() - 0.5) / 276  # from the star to the path
        shares = np.histogram(list(exact), edges, weights=10 ** np.array(list(exact.values())))[0]
        exact = dict(zip((edges[1:] + edges[:-1]) / 2, np.log10(shares), strict=True))
        check_law("mean_distance", jg.Trees(24, weights), exact, exact, 0.3, 2, bins=edges)
        against_draws("mean_distance", jg.Trees(1024, weights), -50, 10**7, 15)


def spectral_dimension():
    law = against_draws("spectral_dimension", jg.Trees(1024), -12, 10**6, 20)
    save(pages.of_law(law), "rare_spectral_dimension")


def report_coverage(name, scores, runs):
    """`scores` are the misses of 40 `runs`, in their own errors."""
    within = [int((abs(scores) < limit).sum()) for limit in (1, 2, 3)]
    holds = 20 <= within[0] <= 34 and within[1] >= 34 and abs(scores.mean()) < 3 / np.sqrt(40)
    report(
        f"coverage of {name}",
        holds and all(run.status == "ok" for run in runs),
        f"{within} of 40 seeds within 1, 2 and 3 errors, of 27.0, 37.8 and 39.8 expected; "
        f"mean {scores.mean():.2f}, r.m.s. {np.sqrt((scores**2).mean()):.2f}",
    )


def coverage():
    """The values of one law move together, so each seed gives one score: that of an end."""
    sparse = jg.SimpleGraphs(100, fugacity=1 / 199)
    cases = {
        "the star, by mean distance": (jg.Trees(30), "mean_distance", 1.94, rare_laws.star(30), 0),
        "the star, by leaves": (jg.Trees(120), "leaves", 119, rare_laws.star(120), 1),
        "the path, by diameter": (jg.Trees(50), "diameter", 49, rare_laws.path(50), 1),
        "a connected graph": (
            *(sparse, "largest_component", 100),
            *(rare_laws.largest_of_independent_links(100, 1 / 200)[100], 1),
        ),
    }
    for name, (ensemble, observable, value, exact, is_upper) in cases.items():
        side = {"at_least" if is_upper else "at_most": value}
        keys = map(jax.random.key, range(40))
        runs = [jg.rare.probability(key, ensemble, observable, **side) for key in keys]
        scores = np.array([(run.log10 - exact) / run.log10_error for run in runs])
        report_coverage(f"{name}, in {runs[0].dataset.attrs['windows']} windows", scores, runs)


def scaling():
    """Counts of moves, which do not depend on the machine."""
    ensemble = jg.SimpleGraphs(100, fugacity=0.01)

    def cost(links, **options):
        found = jg.rare.probability(KEY, ensemble, "links", at_least=links, **options)
        print(
            f"      {options}, down to {found.log10:.0f} +- {found.log10_error:.2f}: "
            f"{found.dataset.attrs['moves']:.2g} moves, {found.dataset.attrs['windows']} windows"
        )
        return found.dataset.attrs["moves"], found.log10

    (near, shallow), (far, deep) = (cost(links, error=0.5) for links in (150, 600))
    power = np.log(far / near) / np.log(deep / shallow)
    report("cost against depth", power < 1.2, f"it grows as the power {power:.2f}")
    few, many = (cost(150, error=0.015, chains=chains)[0] / chains for chains in (64, 1024))
    report("16 times the chains", many < few / 16**0.5, f"{many / few:.2f} of the moves for each")


def memory():
    """Of the parts before it."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    report("peak memory", peak < 4, f"{peak:.2f} GB")


if __name__ == "__main__":
    small = [ends, leaves, max_degree, largest_component, steps, coverage, scaling]
    large = [hidden_phase, independent_links, many_leaves, mean_distance, spectral_dimension]
    main(__doc__, [*small, *large, memory])
