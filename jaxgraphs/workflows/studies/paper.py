"""The data for the figures of Burda, Correia and Krzywicki (2001), which we call the paper.

Each study takes a key and returns a table, which `plot.paper` draws. With `quick` it uses small
graphs, only to show that it runs.

P_n is the share of nodes with degree n, and N the number of nodes. beta is the exponent of the tail
n**-beta of the weights, and d_s is the spectral dimension.
"""

import jax
import numpy as np
import pandas as pd

from jaxgraphs import observables, theory
from jaxgraphs.base.types import Key
from jaxgraphs.diagnostics import estimates
from jaxgraphs.ensembles.growing import GrowingTrees
from jaxgraphs.ensembles.trees import Trees
from jaxgraphs.samplers.exact import draw
from jaxgraphs.samplers.exact.growing import growing_trees
from jaxgraphs.weights import growing_network, power_law
from jaxgraphs.workflows.dimensions.measurement import dimensions
from jaxgraphs.workflows.sample.sampling import sample
from jaxgraphs.workflows.sample.summaries import curves

_BETAS = (2.1, 3.0)  # the exponents in figures 4 and 5


def three_trees(key: Key, quick: bool) -> pd.DataFrame:
    """Return the links of the three trees of figure 1.

    Each has 24 leaves and 22 nodes of degree 3, and so they have the same weight.
    """
    later = np.arange(1, 46)
    parents = {
        "Cayley tree": np.maximum(later - 2, 0) // 2,
        "comb": np.where(later > 3, (later - 2) // 2 * 2 + 1, 0),
    }
    edges = {name: np.stack([later, parent], axis=1) for name, parent in parents.items()}
    edges["generic tree"] = np.asarray(draw(key, Trees(46, {1: 1, 3: 1})).edges[0])
    return pd.concat(
        pd.DataFrame({"tree": name, "source": links[:, 0], "target": links[:, 1]})
        for name, links in edges.items()
    )


def _exact_curve(beta: float, nodes: int) -> pd.DataFrame:
    """Return the exact P_n of growing-network weights at this size, its limit, and the cut-off."""
    weights = growing_network(beta)
    degrees = np.unique(np.geomspace(1, nodes - 1, 200).astype(int))
    curve = {
        "beta": beta,
        "nodes": nodes,
        "degree": degrees,
        "P": theory.degree_distribution(Trees(nodes, weights))[degrees],
        "limit": theory.limiting_degree_distribution(weights, nodes)[degrees],
        "cutoff": theory.cutoff(weights, nodes),
    }
    return pd.DataFrame(curve)


def metropolis_and_growth(key: Key, quick: bool) -> pd.DataFrame:
    """Return P_n from Metropolis, from growing networks and from the theory, for figure 4.

    The chains start from exact draws, since the leaf move is too slow from a path.
    """
    nodes, chains = (2**8, 64) if quick else (2**14, 256)
    parts = []
    for beta in _BETAS:
        trees = Trees(nodes, growing_network(beta))
        run = sample(
            key,
            trees,
            chains,
            4,
            "degree_distribution",
            move="leaf",
            burn_in=0,
            spacing=64 * nodes,
            progress=False,
        )
        grown = observables.degree_histogram(growing_trees(key, nodes, beta, 4 * chains))
        sampled = {
            "Metropolis": run["degree_distribution"].values,
            "growing network": np.asarray(grown) / nodes,
        }
        for source, shares in sampled.items():
            degree, mean, error = estimates.binned_degrees(shares)
            columns = {"degree": degree, "P": mean, "error": error}
            parts.append(pd.DataFrame({"source": source, "beta": beta, "nodes": nodes} | columns))
        parts.append(_exact_curve(beta, nodes).assign(source="exact"))
    return pd.concat(parts)


def grown_and_equilibrated(key: Key, quick: bool) -> pd.DataFrame:
    """Return four curves of grown and of equilibrated trees, whose P_n have the same limit."""
    nodes, chains = (2**8, 64) if quick else (2**12, 4096)
    names = "degree_distribution distance_distribution neighbor_degree_by_degree return_probability"
    both = {"grown": GrowingTrees(nodes, 3), "equilibrated": Trees(nodes, growing_network(3))}
    parts = []
    for kind, trees in both.items():
        times = 2 ** np.arange(1, nodes.bit_length())
        run = sample(key, trees, chains, 1, names.split(), times=times, progress=False)
        for name, curve in curves(run).items():
            part = pd.DataFrame(
                dict(zip(("x", "mean", "error", "sound"), curve.values(), strict=True))
            )
            if name.endswith("distribution"):
                part["exact"] = getattr(theory, name)(trees)[: len(part)]
            parts.append(part.assign(trees=kind, nodes=nodes, observable=name))
    return pd.concat(parts)


def finite_size_cutoff(key: Key, quick: bool) -> pd.DataFrame:
    """Return the exact P_n at four sizes, for figure 5."""
    powers = range(7, 11) if quick else range(14, 18)
    return pd.concat(_exact_curve(beta, 2**power) for beta in _BETAS for power in powers)


def _largest_degree(key: Key, trees: Trees, chains: int) -> estimates.Estimate:
    """Return the mean largest degree of exact trees, with its error."""
    graphs = draw(jax.random.fold_in(key, trees.nodes), trees, chains)
    return estimates.mean_and_error(observables.max_degree(graphs))


def phase_diagram(key: Key, quick: bool) -> pd.DataFrame:
    """Return the exponent with which the largest degree grows, at points of figure 6.

    It grows as log N if generic, as N**(1 / (beta - 1)) if scale-free, and as N if condensed.
    """
    sizes, chains = ((2**7, 2**8), 64) if quick else ((2**11, 2**14), 512)
    rows = []
    for beta in (2.5, 3.5) if quick else (2.25, 2.5, 3.0, 3.5, 4.0):
        for factor in (1 / 9, 1 / 3, 1, 3, 9):
            alpha = factor * theory.critical_alpha(beta)
            weights = power_law(beta, alpha)
            small, large = (_largest_degree(key, Trees(size, weights), chains) for size in sizes)
            span = np.log(sizes[1] / sizes[0])
            error = np.hypot(small.error / small.value, large.error / large.value) / span
            exponent = np.log(large.value / small.value) / span
            rows.append((beta, alpha, theory.phase(weights).name, exponent, error))
    return pd.DataFrame(rows, columns=["beta", "alpha", "phase", "hub_exponent", "error"])


def dimensions_against_beta(key: Key, quick: bool) -> pd.DataFrame:
    """Return the measured and predicted dimensions of scale-free trees at several beta."""
    max_nodes, effort = (2**8, 0.3) if quick else (2**18, 0.35)
    rows = []
    for beta in (2.5,) if quick else (2.1, 2.25, 2.5, 3.0, 4.0):
        weights = growing_network(beta)
        found = dimensions(key, weights, max_nodes=max_nodes, effort=effort, progress=False)
        phase = theory.phase(weights)
        for name in ("hausdorff", "spectral", "spectral_from_eigenvalues"):
            each, expected = getattr(found, name), getattr(phase, name.partition("_")[0])
            rows.append((beta, name, each.value, each.error, expected, " ".join(found.notes)))
    return pd.DataFrame(rows, columns=["beta", "dimension", "measured", "error", "theory", "note"])


def singular_node(key: Key, quick: bool) -> pd.DataFrame:
    """Return the largest degree of condensed trees over N at several sizes, and its limit."""
    weights = power_law(3, 1)
    sizes = 2 ** np.arange(7, 9 if quick else 17)
    degrees = [
        _largest_degree(key, Trees(n, weights), 64 if quick else 512) for n in sizes.tolist()
    ]
    share, error = np.transpose(degrees) / sizes
    limit = theory.phase(weights).singular_fraction
    return pd.DataFrame({"nodes": sizes, "share": share, "error": error, "theory": limit})


def condensed_spectral_dimension(key: Key, quick: bool) -> pd.DataFrame:
    """Return d_s of condensed trees: its local slopes, its short-time value and its limit."""
    max_nodes, effort = (2**7, 0.3) if quick else (2**18, 0.5)
    rows = []
    for beta, alpha in ((2.5, 2.0),) if quick else ((2.5, 2.0), (3.0, 0.5)):
        weights = power_law(beta, alpha)
        found = dimensions(key, weights, max_nodes=max_nodes, effort=effort, progress=False)
        limit, early = found.spectral, found.spectral_at_short_times
        assert early is not None
        local = zip(limit.scales, limit.scales, limit.local, limit.local_errors, strict=True)
        lines = [("local", *each) for each in local]
        lines.append(("short times", *early.window, early.value, early.error))
        lines.append(("limit", *limit.window, limit.value, limit.error))
        rows += [(beta, alpha, *line, theory.phase(weights).spectral_average) for line in lines]
    columns = "beta alpha estimate first_time last_time measured error proven_limit"
    return pd.DataFrame(rows, columns=columns.split())


STUDIES = {
    study.__name__: study
    for study in (
        three_trees,
        metropolis_and_growth,
        grown_and_equilibrated,
        finite_size_cutoff,
        phase_diagram,
        dimensions_against_beta,
        singular_node,
        condensed_spectral_dimension,
    )
}
