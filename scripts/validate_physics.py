"""Dimensions, fitted weights and matter against known values. About 20 minutes on two cores."""

import time

import numpy as np
from harness import KEY, main, report, save

import jaxgraphs as jg
from jaxgraphs.diagnostics import estimates
from jaxgraphs.plot.curves import POINTS
from jaxgraphs.plot.pages import panels


def dimensions():
    for weights in (jg.weights.uniform(), *map(jg.weights.growing_network, (4, 2.5, 2.25))):
        started, phase = time.perf_counter(), jg.theory.phase(weights)
        found = jg.dimensions(KEY, weights)
        spent = time.perf_counter() - started
        for name, each, exact, tolerance in (
            ("d_H", found.hausdorff, phase.hausdorff, 0.04),
            ("d_s", found.spectral, phase.spectral, 0.02),
            ("d_s by eigenvalues", found.spectral_from_eigenvalues, phase.spectral, 0.02),
        ):
            close = abs(each.value - exact) < min(tolerance * exact, 3 * each.error)
            detail = f"{each.value:.3f} +- {each.error:.3f}, theory {exact:.3f}, {spent:.0f} s"
            report(
                f"{name}, {weights.name}",
                close and each.error < 0.04 * exact and spent < 180,
                detail,
            )


def hard_dimensions():
    """As they come out: beta = 2.1 needs larger trees, and 3 has logarithmic corrections."""
    for weights in map(jg.weights.growing_network, (2.1, 3)):
        started, found = time.perf_counter(), jg.dimensions(KEY, weights)
        measured = found.hausdorff, found.spectral, found.spectral_from_eigenvalues
        shown = ", ".join(f"{each.value:.3f} +- {each.error:.3f}" for each in measured)
        print(f"      {weights.name}: {shown}; {time.perf_counter() - started:.0f} s")


def causal_distances():
    """Exact draws, and chains that begin at a path, against the exact mean distance."""
    condensed = jg.weights.growing_network(2.5)
    every = [jg.CausalTrees(1024, weights) for weights in (None, {1: 1, 3: 1}, condensed)]
    for trees in [*every, jg.GrowingTrees(1024, 2.5), jg.GrowingTrees(1024, 3)]:
        exact = jg.theory.distance_distribution(trees) @ np.arange(1024)
        start = "auto" if trees.weights.name == "table" else "path"  # no binary tree is a path
        for options in ({"chains": 4096}, {"chains": 256, "method": "metropolis", "start": start}):
            run = jg.sample(KEY, trees, measure="mean_distance", progress=False, **options)
            row = jg.summary(run).isel(observable=0)
            mean, error = float(row["mean"]), float(row["error"])
            detail = f"{mean:.4f} +- {error:.4f}, exact {exact:.4f}. {run.attrs['warnings'][:60]}"
            holds = abs(mean - exact) < 3 * error or "not mixed" in run.attrs["warnings"]
            report(f"{trees!r}, {run.attrs['method']}", holds, detail)


def causal_dimensions():
    """The slope of the mean distance against ln N tends to 2 (beta - 2) / (beta - 1)."""
    for beta in (2.1, 2.5, 3, np.inf):
        trees = jg.GrowingTrees(16, beta) if beta < np.inf else jg.CausalTrees(16)
        found = jg.dimensions(KEY, trees, progress=False)
        slope, returns, exact = found.logarithmic_slope, found.spectral, 2 - 2 / (beta - 1)
        holds = found.hausdorff.value == np.inf and abs(slope.value - exact) < 3 * slope.error
        detail = f"slope {slope.value:.3f} +- {slope.error:.3f}, exact {exact:.3f}"
        report(
            f"beta = {beta}", holds, f"{detail}; d_s = {returns.value:.2f} +- {returns.error:.2f}"
        )


def recursion():
    for beta in (2.1, 3):
        started = time.perf_counter()
        shares = jg.theory.degree_distribution(jg.Trees(2**17, jg.weights.growing_network(beta)))
        spent, miss = time.perf_counter() - started, abs(shares @ np.arange(2**17) - 2 + 2**-16)
        report(
            f"P_n at N = 2^17, beta = {beta}",
            spent < 30 and miss < 1e-7,
            f"{spent:.1f} s, mean off by {miss:.0g}",
        )


def fit():
    target = np.exp(jg.weights.growing_network(2.5).log(np.arange(101)))
    target, started = target / target.sum(), time.perf_counter()
    found = jg.fit_weights(KEY, jg.SimpleGraphs(1024, 938), target)
    spent, starts = time.perf_counter() - started, estimates.logarithmic_bins(101)[1:]
    figure, (left, right) = panels(2)
    jg.plot.degree_distribution(target, left, color="k", label="target")
    misses = {}
    for name, weights in {"unfitted": target, "fitted": found.weights}.items():
        run = jg.sample(KEY, jg.SimpleGraphs(1024, 938, weights), 1024, 24, "degree_distribution")
        shares = run["degree_distribution"].values
        shares = np.pad(shares, ((0, 0), (0, 101 - shares.shape[1])))
        ratio = estimates.mean_and_error(
            np.add.reduceat(shares, starts, 1) / np.add.reduceat(target, starts)
        )
        misses[name] = np.abs(ratio.value - 1).max()
        jg.plot.degree_distribution(run, left, label=name)
        right.errorbar(starts, *ratio, **POINTS)
    right.axhspan(0.97, 1.03, color="0.9")
    right.set(xscale="log", xlabel="first degree of the bin", ylabel="sampled / target")
    left.legend(frameon=False)
    save(figure, "fit")
    detail = f"off by {misses['fitted']:.1%}, unfitted by {misses['unfitted']:.0%}; {spent:.0f} s"
    report("fitted weights", found.converged and misses["fitted"] < 0.03 and spent < 300, detail)


def critical_temperature():
    degrees = {2: 1.0, 3: 1.0, 4: 1.0}  # mean 3, and <n (n - 1)> = 20 / 3
    exact = 1 / np.arctanh(3 / (20 / 3))
    temperatures, curves = exact * np.linspace(0.92, 1.08, 7), []
    for nodes in (256, 2048):
        graphs = jg.draw(KEY, jg.Multigraphs(nodes, 3 * nodes // 2, degrees), 128)
        curves.append(
            jg.matter.temperature_scan(KEY, graphs, temperatures, update="cluster").binder.value
        )
    gap = curves[0] - curves[1]
    last = np.flatnonzero(gap < 0)[-1]
    crossing = np.interp(0, gap[last : last + 2], temperatures[last : last + 2])
    report(
        "Binder crossing", abs(crossing / exact - 1) < 0.03, f"{crossing:.3f}, exact {exact:.3f}"
    )


if __name__ == "__main__":
    main(
        __doc__,
        [
            dimensions,
            hard_dimensions,
            causal_distances,
            causal_dimensions,
            recursion,
            fit,
            critical_temperature,
        ],
    )
