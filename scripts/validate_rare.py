"""Rare-event probabilities against exact laws. About 10 minutes on two cores."""

import sys
import time
import warnings

import jax
import numpy as np
from harness import KEY, ROOT, main, report, save

import jaxgraphs as jg
from jaxgraphs.plot import pages

sys.path.append(str(ROOT / "tests" / "support"))
import laws
import rare_laws

warnings.simplefilter("ignore", jg.SamplingWarning)  # each status is looked at below


def _tail(name, nodes, exact, decades, minutes, **side):
    started = time.perf_counter()
    found = jg.rare.probability(KEY, jg.Trees(nodes), "mean_distance", **side)
    spent, miss = time.perf_counter() - started, abs(found.log10 - exact)
    holds = (
        found.status == "ok" and miss < min(3 * found.log10_error, decades) and spent < 60 * minutes
    )
    detail = f"{found.log10:.2f} +- {found.log10_error:.2f}, exact {exact:.2f}, {spent:.0f} s"
    report(f"{name}, N = {nodes}", holds, detail)


def _law(name, ensemble, exact, needed, decades, minutes, **options):
    started = time.perf_counter()
    law = jg.rare.distribution(KEY, ensemble, name, **options)
    spent = time.perf_counter() - started
    sound = law.isel(value=law["status"] == "ok")
    values = sound["value"].values
    miss = np.abs(sound["log10_probability"].values - [exact[value] for value in values])
    scores = miss / sound["log10_error"].values
    holds = set(needed) <= set(values) and miss.max() < decades and spent < 60 * minutes
    report(
        f"{name} of {ensemble!r}",
        holds and scores.max() < 3,
        f"{len(values)} values from {values[0]} to {values[-1]}, down to "
        f"{sound['log10_probability'].min():.1f}; off by {miss.max():.2f} decades at most; "
        f"{(scores >= 3).sum()} past 3 errors, the worst {scores.max():.1f}; {spent:.0f} s",
    )
    return law


def ends():
    _tail("star", 50, rare_laws.star(50), 0.3, 2, at_most=1.96)
    _tail("path", 50, rare_laws.path(50), 0.3, 2, at_least=17)
    _tail("star", 100, rare_laws.star(100), 0.5, 15, at_most=1.98, error=0.15)


def leaves():
    _law("leaves", jg.Trees(200), rare_laws.leaves(200), range(2, 200), 0.5, 5, error=0.15)


def diameter():
    law = _law(
        "diameter", jg.Trees(100), rare_laws.diameter(100), range(10, 100), 0.3, 10, effort=0.4
    )
    save(pages.of_law(law), "rare_diameter")


def max_degree():
    trees, exact = (
        jg.Trees(256, jg.weights.growing_network(2.5)),
        rare_laws.max_degree(256, laws.growing(2.5)),
    )

    _law("max_degree", trees, exact, range(2, 256), 0.5, 10, error=0.15)


def largest_component():
    exact = rare_laws.largest_component(100, 110)
    needed = [size for size, log in exact.items() if log > -33]
    _law(
        "largest_component",
        jg.SimpleGraphs(100, 110),
        exact,
        needed,
        0.3,
        10,
        low=min(needed),
        effort=0.3,
        error=0.2,
    )


def coverage():
    runs = [
        jg.rare.probability(jax.random.key(seed), jg.Trees(20), "mean_distance", at_most=1.9)
        for seed in range(20)
    ]
    scores = np.abs([(run.log10 - rare_laws.star(20)) / run.log10_error for run in runs])
    within = [int((scores < limit).sum()) for limit in (1, 2, 3)]
    holds = 9 <= within[0] <= 18 and within[1] >= 17
    report(
        "coverage",
        holds,
        f"{within} of 20 seeds within 1, 2 and 3 errors; expected 13.5, 18.9, 19.9",
    )


def spectral_dimension():
    trees, started = jg.Trees(64), time.perf_counter()
    law = jg.rare.distribution(
        KEY, trees, "spectral_dimension", down_to=-21, error=0.2, effort=0.15
    )
    spent, sound = time.perf_counter() - started, law["status"].values == "ok"
    direct = jg.observables.spectral_dimension(jg.draw(jax.random.key(1), trees, 10**6))
    counts = np.histogram(direct, np.append(law["lower"], law["upper"][-1]))[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        law["direct_log10_probability"] = ("value", np.log10(counts / 10**6))
        error = np.hypot(law["log10_error"].values, 0.434 / np.sqrt(counts))
    both = sound & (counts > 20)
    gap = (law["log10_probability"] - law["direct_log10_probability"]).values
    scores = np.abs(gap[both]) / error[both]
    depth = law["log10_probability"].values[sound].min()
    detail = f"down to {depth:.1f}; {both.sum()} bins agree with draws to {scores.max():.1f} errors"
    report(
        "d_s of single trees, N = 64", depth < -20 and scores.max() < 3, f"{detail}; {spent:.0f} s"
    )
    save(pages.of_law(law), "rare_spectral_dimension")


if __name__ == "__main__":
    main(
        __doc__,
        [ends, leaves, diameter, max_degree, largest_component, coverage, spectral_dimension],
    )
