"""Exact results at finite N, from the recursion for the balls-in-boxes model.

In that model the nodes are boxes and the link ends are balls. A sequence of N degrees has the
weight prod w_n, where w_n is the ensemble's weight for the degree n.
"""

import numpy as np
from scipy.special import gammaln, softmax

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.theory import branches, causal
from jaxgraphs.theory.boxes import Boxes

# A degree distribution keeps every entry that a float64 can hold, of which the least is e**-745.
_DEPTH = 745.0


def _solvable(ensemble: Ensemble) -> Spec:
    """Return the `Spec` of an ensemble, which must have an exact solution."""
    spec = spec_of(ensemble)
    if not spec.exact:
        raise InputError(
            "No exact formula is known for simple graphs (bipartite ones included), given degrees, "
            "link weights, terms or a fugacity. Use sample, or plain Multigraphs of the same size. "
            "For ln Z, jaxgraphs.log_partition_function gives an estimate."
        )
    return spec


def _boxes(spec: Spec, log_weights: np.ndarray, depth: float) -> Boxes:
    """Run the recursion for one side's weights. Probabilities below exp(-depth) may be dropped."""
    # A rough count of the bytes: a few rows of floats for each halving, and work arrays.
    needed = 32 * spec.balls * (spec.nodes.bit_length() + 8)
    checks.fits_in_memory("The recursion", needed, "Ask for fewer nodes.")
    return Boxes(log_weights, spec.nodes, spec.balls, depth)


def degree_law(spec: Spec, depth: float, side: int = 0, tilt: np.ndarray | float = 0) -> np.ndarray:
    """Return P_n for one side of an exact ensemble, with `tilt` added to its log weights.

    `side` is 0, or -1 or 1 for the in-degrees of a directed graph. Probabilities below exp(-depth)
    may be dropped.
    """
    if spec.preference is not None and not np.any(tilt):
        return causal.grown_degrees(spec.nodes, spec.preference, depth)
    log_weights = spec.log_weights[side] + tilt
    if spec.causal:
        return causal.degrees(log_weights)
    return _boxes(spec, log_weights, depth).law(len(log_weights))


def degree_distribution(ensemble: Ensemble, direction: str = "out") -> np.ndarray:
    """Return the exact degree distribution of an ensemble at its finite size.

    For N nodes that share M link ends, with the weights w_n, it is::

        P_n = w_n Omega(N - 1, M - n) / Omega(N, M)

    Omega(N, M) is the partition function of the balls-in-boxes model. It is the sum, over all
    sequences of N degrees that add up to M, of the product of their weights. M is twice the number
    of links, or the number of links itself for in-degrees and out-degrees.

    The degrees of causal trees follow from the equation Z' = F(Z) for their branches instead, which
    takes seconds at N = 4096 and minutes at ten times that. Those of `GrowingTrees` follow from the
    master equation of their growth.

    Args:
        ensemble: trees or multigraphs, directed or not, with no link weights, terms or fugacity.
        direction: "out" or "in", which matters only for directed graphs.

    Returns:
        An array of P_n, indexed by degree from 0. Every entry down to 1e-300 has a relative error
        near 1e-8.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.theory.degree_distribution(jg.Trees(4)).round(4).tolist()
        [0.0, 0.5625, 0.375, 0.0625]
    """
    inward = checks.choice("direction", direction, ("out", "in")) == "in"
    return degree_law(_solvable(ensemble), _DEPTH, -1 if inward else 0)


def distance_distribution(ensemble: Ensemble) -> np.ndarray:
    """Return the exact distribution of the distance between two distinct nodes of a random tree.

    This is the two-point function of Burda, Correia and Krzywicki (2001), at finite N. Let
    `F(t) = sum_n w_n t**(n - 1)`, and let the series T(x) solve T = x F(T). A path of r links has
    a branch at each end and r - 1 inner nodes, so its share is proportional to the coefficient of
    `x**N` in::

        T**2 (x F'(T))**(r - 1)

    For causal trees, the pairs are summed over their last common ancestors. That takes memory of
    order `N**2`, which is about 0.5 GB at N = 4096.

    Args:
        ensemble: `Trees`, `CausalTrees` or `GrowingTrees`, with any node weights, but no link
            weights or terms.

    Returns:
        An array of N probabilities, indexed by distance from 0, which add up to 1. It is the
        ensemble's mean of `observables.distance_distribution`. Every entry above 1e-100 has a
        relative error near 1e-8 or less.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.theory.distance_distribution(jg.Trees(4)).round(4).tolist()
        [0.0, 0.5, 0.375, 0.125]
    """
    spec = spec_of(ensemble)
    if not (spec.tree and spec.exact):
        raise InputError(
            "The distances are known exactly only for trees with no link weights or terms. "
            "Measure those of other ensembles with sample and measure='distance_distribution'."
        )
    log_weights, nodes = spec.log_weights[0], spec.nodes
    if spec.causal:
        return causal.distances(log_weights)
    branch = branches.branch_weights(log_weights, nodes - 1, causal=False)
    inner = branches.compose(log_weights[1:], branch, nodes).of_derivative(1, nodes)
    two_ends = branches.product(np.append(branch, -np.inf), branch)
    paths = branches.projections(np.append(-np.inf, inner), two_ends[::-1], nodes - 1)
    return np.append(0, softmax(paths))


def log_partition_function(ensemble: Ensemble) -> float:
    """Return the logarithm of the exact partition function of an ensemble.

    The partition function Z is the sum of the weights of all labelled graphs, divided by N!. For N
    nodes and L links, with Omega as in `degree_distribution`, it is::

        trees                 Z = Omega(N, 2N - 2) / (N (N - 1))
        multigraphs           Z = Omega(N, 2L) (2L - 1)!! / N!
        directed multigraphs  Z = Omega_out(N, L) Omega_in(N, L) L! / N!

    For trees it is the W_N of Burda, Correia and Krzywicki (2001). For causal trees the sum runs
    over the causal labellings alone, and is also divided by N!.

    Args:
        ensemble: trees or multigraphs, directed or not, with no link weights, terms or fugacity.

    Returns:
        The natural logarithm of Z.

    Example:
        >>> import math
        >>> import jaxgraphs as jg
        >>> log_z = jg.theory.log_partition_function(jg.Trees(5))
        >>> round(math.exp(log_z) * math.factorial(5))  # Cayley's formula gives 5**3
        125
    """
    spec = _solvable(ensemble)
    return float(log_total_weight(spec) - gammaln(spec.nodes + 1))


def log_total_weight(spec: Spec) -> float:
    """Return the logarithm of the sum of the weights of all labelled graphs."""
    if spec.causal:
        return causal.log_total_weight(spec.log_weights[0], spec.preference)
    # Terms that are e**-45 below the total are lost in its rounding, so that depth is enough.
    log_omega = sum(_boxes(spec, row, 45.0).log_omega for row in spec.log_weights)
    nodes, links = spec.nodes, spec.links
    # Omega sums over the degrees. The links can then be laid in (N - 2)! ways in a tree, L! ways in
    # a directed graph of L links, and (2 L - 1)!! ways otherwise. The factorials of the degrees in
    # these counts cancel against those in the nodes' weights.
    if spec.tree:
        wirings = gammaln(nodes - 1)
    elif spec.directed:
        wirings = gammaln(links + 1)
    else:
        wirings = gammaln(2 * links + 1) - gammaln(links + 1) - links * np.log(2)
    return float(log_omega + wirings)
