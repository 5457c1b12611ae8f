"""Scans, fitted parameters, condensed trees and the spectral density, against known values."""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings

import jax
import networkx as nx
import numpy as np
from harness import KEY, main, report, save
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.plot import pages

_TIMED = """
import time, warnings, jax, numpy as np, xarray, jaxgraphs as jg
warnings.simplefilter("ignore")
key, sizes, betas = jax.random.key(0), [64, 256, 1024, 4096], np.linspace(2.25, 4, 16)
options = dict(chains=1024, draws=4, measure=["leaves", "mean_distance"], progress=False)
family = lambda nodes, beta: jg.Trees(nodes, jg.weights.growing_network(beta))
def timed(call, *arguments):
    started = time.perf_counter()
    call(key, *arguments, **options)
    return time.perf_counter() - started
run = lambda nodes, beta: timed(jg.sample, family(nodes, beta))
"""


def growing(nodes, beta):
    return jg.Trees(nodes, jg.weights.growing_network(beta))


def _in_a_fresh_process(code):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"JAXGRAPHS_CACHE": empty}
        printed = subprocess.check_output([sys.executable, "-c", _TIMED + code], env=environment)
    return map(float, printed.split())


def scan_time():
    compiling, warm = _in_a_fresh_process(
        "print(sum(run(n, 2.2) - run(n, 2.21) for n in sizes),"
        "      sum(run(n, b) for n in sizes for b in betas))"
    )
    (spent,) = _in_a_fresh_process("print(timed(jg.scan, family, dict(nodes=sizes, beta=betas)))")
    ratio = (spent - compiling) / warm
    detail = (
        f"{spent:.1f} s; warm runs {warm:.1f} s, compiling {compiling:.1f} s; ratio {ratio:.2f}"
    )
    report("a scan of 16 betas by 4 sizes", ratio <= 1.2, detail)


def scan_slopes():
    grid = {"nodes": [64, 256, 1024, 4096], "beta": np.linspace(2.25, 4, 16)}
    table = jg.scan(KEY, growing, grid, 1024, 4, "leaves").squeeze()
    below, exact, above = (
        np.array(
            [
                [n * jg.theory.degree_distribution(growing(n, b + step))[1] for b in grid["beta"]]
                for n in grid["nodes"]
            ]
        )
        for step in (-1e-3, 0, 1e-3)
    )
    for name, error, wanted in (
        ("mean", "error", exact),
        ("slope", "slope_error", (above - below) / 2e-3),
    ):
        misses = ((table[name] - wanted) / table[error]).values.ravel()
        precision = np.median(table[error] / abs(wanted))
        report(
            f"64 {name}s of leaves",
            stats.kstest(misses, "norm").pvalue > 1e-3 and abs(misses).max() < 4,
            f"r.m.s. {np.sqrt(np.mean(misses**2)):.2f} errors, the worst {abs(misses).max():.1f}; "
            f"errors of {precision:.2%}",
        )


def coverage():
    for beta in (2.5, 3):
        fits, times = [], []
        for number, tree in enumerate(jg.draw(KEY, growing(1024, beta), 200)):
            started, key = time.perf_counter(), jax.random.key(number + 1)
            fits.append(jg.infer(key, tree, lambda beta: growing(1024, beta), {"beta": 2.75}))
            times.append(time.perf_counter() - started)
        misses = np.array([(fit.values["beta"] - beta) / fit.errors["beta"] for fit in fits])
        covered = [int((abs(misses) < reach).sum()) for reach in (1, 1.96)]
        tests = map(stats.binomtest, covered, (200, 200), (0.6827, 0.95))
        report(
            f"200 trees at beta = {beta}",
            min(test.pvalue for test in tests) > 0.005 and max(times[1:]) < 1,
            f"{covered} within 1 and 1.96 errors, of 136.5 and 190 expected; "
            f"{sum(bool(fit.notes) for fit in fits)} warn; {np.median(times):.2f} s each, "
            f"at most {max(times[1:]):.2f} s",
        )


def _fitted(network, terms):
    """With fluctuating links, from coefficients of 0."""

    def family(links, **others):
        weights = {term: others[term] for term in terms}
        return jg.SimpleGraphs(len(network), fugacity=math.exp(links), terms=weights)

    started = time.perf_counter()
    fit = jg.infer(KEY, network, family, dict.fromkeys(["links", *terms], 0))
    return fit, time.perf_counter() - started


def _compare(name, fit, spent, values, errors, limit=math.inf):
    ours, own_errors = (np.array([*each.values()]) for each in (fit.values, fit.errors))
    miss, ratios = abs((ours - values) / errors).max(), own_errors / errors
    report(
        name,
        miss < 0.2 and abs(ratios - 1).max() < 0.1 and spent < limit,
        f"{ours.round(3)} +- {own_errors.round(3)}, against {np.round(values, 3)} +- "
        f"{np.round(errors, 3)}: off by {miss:.2f} errors; {spent:.0f} s",
    )


def florentine():
    """The published values are in the vignette of ergm 4.12."""
    network = nx.florentine_families_graph()
    network.add_node("Pucci")
    _compare("Florentine, links", *_fitted(network, []), [-1.6094], [0.2449], 60)
    published = [-1.6525, 0.1676], [0.3502, 0.5766]
    _compare("Florentine, with triangles", *_fitted(network, ["triangles"]), *published, 60)


def against_ergmx():
    import ergmx

    network, started = nx.powerlaw_cluster_graph(300, 2, 0.5, seed=1), time.perf_counter()
    theirs = ergmx.ergm(network, "edges + gwesp(0.5, fixed=TRUE)", seed=0, eval_loglik=False)
    name = f"gwesp on 300 nodes (ergmx takes {time.perf_counter() - started:.0f} s)"
    numbers = [*theirs.coef.values()], [*theirs.stderr.values()]
    _compare(name, *_fitted(network, ["gwesp:0.5"]), *numbers)


def _condensed(beta, alpha):
    started = time.perf_counter()
    found = jg.dimensions(KEY, jg.weights.power_law(beta, alpha))
    each = found.spectral, found.spectral_from_eigenvalues, found.spectral_at_short_times
    shown = "by returns {}, by eigenvalues {}, at short times {}".format(
        *(f"{one.value:.3f} +- {one.error:.3f}" for one in each)
    )
    spent = time.perf_counter() - started
    return found, spent, f"{shown}; limit {2 * beta - 2:g}; {spent:.0f} s"


def condensed():
    for beta, alpha in ((2.5, 2), (3, 0.5)):
        (found, spent, detail), limit = _condensed(beta, alpha), 2 * beta - 2
        close = all(
            abs(each.value - limit) < min(0.05 * limit, 3 * each.error)
            for each in (found.spectral, found.spectral_from_eigenvalues)
        )
        report(f"d_s of power_law({beta}, {alpha})", close and spent < 300, detail)
        save(pages.of_dimensions(found), f"condensed-{beta}")


def hard_condensed():
    """Beside the border of the phase, and with steep weights: right, or no value."""
    for beta, alpha in ((3, 1.1 * jg.theory.critical_alpha(3)), (2.2, 10), (4, 1)):
        found, _, detail = _condensed(beta, alpha)
        each = found.spectral, found.spectral_from_eigenvalues
        is_wrong = any(abs(one.value - (2 * beta - 2)) > 3 * one.error for one in each)
        report(f"d_s of power_law({beta}, {alpha:.3g})", not is_wrong, detail)


def density():
    points, angles = np.arange(-55, 56) / 50, np.pi * (np.arange(4000) + 0.5) / 4000
    for degree in (3, 6):
        graph = jg.io.read(nx.random_regular_graph(degree, 10**5, seed=0)).graph
        found = jg.observables.spectral_density(KEY, graph, probes=64)
        places = 2 * math.sqrt(degree - 1) / degree * np.cos(angles)
        shares = np.sin(angles) ** 2 / (1 - places**2)
        miss = abs(found - stats.norm.pdf(points[:, None], places, 0.02) @ shares / shares.sum())
        report(f"Kesten-McKay, degree {degree}", miss.max() < 0.01, f"off by {miss.max():.4f}")
    tree = jg.draw(KEY, growing(4096, 2.5), 1)[0]
    found, error = jg.observables.spectral_density(KEY, tree, probes=256, return_error=True)
    matrix = nx.normalized_laplacian_matrix(nx.Graph(np.asarray(tree.edges).tolist())).toarray()
    exact = stats.norm.pdf(points[:, None], 1 - np.linalg.eigvalsh(matrix), 0.02).mean(axis=1)
    worst = (abs(found - exact) / np.hypot(error, 2e-5)).max()
    report("a tree of 4096 nodes, diagonalised", worst < 4, f"off by {worst:.1f} errors at most")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jg.SamplingWarning)
    parts = [scan_time, scan_slopes, coverage, florentine, against_ergmx]
    main(__doc__, [*parts, condensed, hard_condensed, density])
