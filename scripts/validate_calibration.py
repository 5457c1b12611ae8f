"""Check over many seeds that errors match the scatter, and that p-values are uniform.

Each check has a control, a wrong law that the same data must reject. validate_rare.py and
validate_studies.py each have a part, `coverage`, that does the same for rare tails and exact fits.
"""

import math
import warnings

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from harness import KEY, main, report
from scipy import sparse, stats

import jaxgraphs as jg

NETWORKS = 48  # whose p-values are compared with the uniform law


def _report_uniform(name, p):
    right, wrong = (stats.kstest(each, "uniform").pvalue for each in (p, np.square(p)))
    report(name, right > 0.01 > wrong, f"p = {right:.2g}, and {wrong:.2g} for the control")


def p_values():
    """Analyse graphs that were sampled from the null ensemble."""
    for ensemble in (jg.Trees(60), jg.SimpleGraphs(60, 90)):
        graphs = jg.metropolis(KEY, ensemble, jg.initial_graphs(KEY, ensemble, NETWORKS), 20_000)[0]
        found = [
            jg.analyze(jax.random.key(n), graphs[n], chains=64, measure="mean_neighbor_degree")
            for n in range(NETWORKS)
        ]
        _report_uniform(repr(ensemble), [each.table["p"].item() for each in found])


def drawn_independently(kind, rng):
    """Draw a network by rejection from the configuration model, in networkx."""
    if kind == "two-mode":
        while True:
            table = rng.random((8, 9)) < 0.35
            if table.any():
                return jg.io.read(sparse.csr_array(table))
    degrees = {"forest": [4, 3, 3] + [2] * 8 + [1] * 16}.get(kind, [4, 3, 3, 3] + [2] * 9 + [1] * 5)
    while kind != "directed":
        graph = nx.configuration_model(degrees, seed=int(rng.integers(2**31)))
        is_simple = nx.Graph(graph).size() == graph.size() and not nx.number_of_selfloops(graph)
        if is_simple and (nx.is_forest(graph) if kind == "forest" else nx.is_connected(graph)):
            return jg.io.read(graph)
    return jg.io.read(nx.gnm_random_graph(14, 30, int(rng.integers(2**31)), True), directed=True)


def uneven_sum(graph):
    """Return a sum that depends on the nodes' numbers, and has no ties."""
    ends = graph.edges.astype(jnp.float32) + 1
    return jnp.sqrt(ends[:, 0] * ends[:, 1]).sum()


def nulls():
    """Analyse networks that were drawn without this package."""
    for kind in ("forest", "two-mode", "connected", "directed"):
        rng, p = np.random.default_rng(0), []
        while len(p) < NETWORKS:
            network = drawn_independently(kind, rng)
            if kind != "two-mode" or network.links == 25:  # one size, to compile once
                options = {"chains": 64, "measure": uneven_sum, "connected": kind == "connected"}
                found = jg.analyze(jax.random.key(len(p)), network, **options)
                p.append(found.table["p"].item())
        _report_uniform(found.null, p)


def monte_carlo_errors():
    """Fit the links alone, for which the maximum is the log odds of a link."""

    def family(a):
        # The term is too weak to matter, but it rules out the exact method.
        return jg.SimpleGraphs(7, fugacity=math.exp(a), terms={"triangles": 1e-9})

    misses = []
    for seed in range(40):
        found = jg.infer(jax.random.key(seed), nx.cycle_graph(7), family, {"a": 0}, measure="links")
        misses.append((found.values["a"] - math.log(7 / 14)) / found.monte_carlo_errors["a"])
    right, wrong = (stats.kstest(np.divide(misses, scale), "norm").pvalue for scale in (1, 4))
    report("infer", right > 1e-3 > wrong, f"p = {right:.2g}, and {wrong:.2g} for the control")


def slopes():
    """Scan 150 points that differ only in their keys."""

    def family(beta):
        return jg.Trees(6, jg.weights.growing_network(beta))

    betas = 2.5 + 1e-9 * np.arange(150)
    table = jg.scan(KEY, family, {"beta": betas}, 2048, 32, "leaves").squeeze()
    for value, error in (("mean", "error"), ("slope", "slope_error")):
        ratio = float(table[value].std() / table[error].mean())
        report(value, abs(ratio - 1) < 4 / math.sqrt(300), f"the scatter is {ratio:.2f} errors")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jg.SamplingWarning)
    main(__doc__, [p_values, nulls, monte_carlo_errors, slopes])
