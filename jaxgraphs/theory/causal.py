"""Exact results for causal trees (Bialas, Burda, Jurkiewicz and Krzywicki, 2003).

The nodes 0 and 1 are always linked. Cutting that link leaves two branches, whose series Z obeys
Z' = F(Z), as `branches` explains. So the trees of N nodes together weigh (N - 2)! times the
coefficient of x**(N - 2) in F(Z)**2.

`log_weights` holds log w_n for the degrees 0 to N - 1. If a tree grows by attachment to a node of
degree n at the rate 1 + b (n - 1), then b is called its `preference`. It is 1 / (beta - 2) for
`GrowingTrees`, 0 for uniform weights, and None for other weights.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, logsumexp

from jaxgraphs.base import checks
from jaxgraphs.theory import branches

# Probabilities below e**-340 are dropped from matrices, since products that underflow are slow.
_LEAST = -340.0


class _Sums:
    """The series that all results need, as logarithms.

    Attributes:
        branch: Z.
        by_descendants: F(Z). Entry m weighs a node whose descendants number m.
        log_total: the coefficient of x**(N - 2) in F(Z)**2.
    """

    def __init__(self, log_weights: np.ndarray) -> None:
        self._polynomial = log_weights[1:]
        self.branch = branches.branch_weights(log_weights, len(log_weights) - 1, causal=True)
        self.by_descendants = branches.derivative(self.branch)
        self.log_total = logsumexp(self.by_descendants + self.by_descendants[::-1])

    @functools.cached_property
    def _composed(self) -> branches.Composition:
        return branches.compose(self._polynomial, self.branch, len(self.by_descendants))

    def of_derivative(self, order: int) -> np.ndarray:
        """Return the series of a derivative of F, taken at Z."""
        return self._composed.of_derivative(order, len(self.by_descendants))

    def surroundings(self, kernel: np.ndarray) -> np.ndarray:
        """Return the weight of the rest of the tree around a node with m descendants, for each m.

        It is divided by the total, so its product with `by_descendants` is the mean number of such
        nodes. The node is 0 or 1, or else the child of a node whose other children weigh `kernel`,
        which is F'(Z).
        """
        sizes = np.log(np.arange(len(self.by_descendants), 0, -1))
        at_top = np.log(2) + self.by_descendants - self.log_total
        return branches.solve(at_top + sizes, kernel, sizes)[::-1]


def log_total_weight(log_weights: np.ndarray, preference: float | None) -> float:
    """Return the logarithm of the summed weights of all causal trees."""
    nodes = len(log_weights)
    if preference is None:
        return float(gammaln(nodes - 1) + _Sums(log_weights).log_total)
    if nodes == 2:
        return 2 * log_weights[1]
    # Each new node multiplies the sum by w_2, times the total rate of the nodes that exist.
    existing = np.arange(2, nodes)
    rates = existing + preference * (existing - 2)
    return float(2 * log_weights[1] + (log_weights[2] + np.log(rates)).sum())


def grown_degrees(nodes: int, preference: float, log_cutoff: float) -> np.ndarray:
    """Return P_n of growing trees from their master equation, down to about exp(-log_cutoff)."""
    counts, rates = np.zeros(nodes), 1 + preference * (np.arange(nodes) - 1)
    counts[1], width, least = 2, 2, np.exp(-log_cutoff)
    for existing in range(2, nodes):
        chosen = counts[:width] * rates[:width] / (existing + preference * (existing - 2))
        counts[:width] -= chosen
        counts[1 : width + 1] += chosen
        counts[1] += 1
        width += counts[width] > least
    return counts / nodes


def degrees(log_weights: np.ndarray) -> np.ndarray:
    """Return P_n, by summing over the descendants of a node with n - 1 children."""
    sums, nodes = _Sums(log_weights), len(log_weights)
    count = np.flatnonzero(log_weights > -np.inf)[-1]
    around = sums.surroundings(sums.of_derivative(1))
    logs = log_weights[1 : count + 1] + branches.projections(sums.branch[:-1], around, count)
    return np.pad(np.exp(logs), (1, nodes - 1 - count)) / nodes


def _probabilities(logs: np.ndarray) -> np.ndarray:
    """Turn a matrix of logarithms into probabilities, in place."""
    logs[logs < _LEAST] = -np.inf
    return np.exp(logs, out=logs)


def _depths(below: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return the law of a random node's depth in a branch of m + 1 nodes, as [m, depth]."""
    count = len(below)
    sizes = np.arange(1, count + 1)
    # `step[m, i]` is the probability that the node lies in a child's branch of i + 1 nodes.
    step = sliding_window_view(np.append(kernel[::-1], np.full(count, -np.inf)), count)[:0:-1]
    step = step + below
    step -= np.where(below > -np.inf, below + np.log(sizes), np.inf)[:, None]
    step, columns = _probabilities(step), [1 / sizes]
    while columns[-1].any():
        depth = len(columns)  # which only branches of more nodes reach
        deeper = step[depth:, depth - 1 :] @ columns[-1][depth - 1 :]
        columns.append(np.pad(deeper * (deeper > np.exp(_LEAST)), (depth, 0)))
    return np.stack(columns[:-1], axis=1)


def distances(log_weights: np.ndarray) -> np.ndarray:
    """Return the law of the distance between two distinct nodes, indexed by distance."""
    nodes = len(log_weights)
    checks.fits_in_memory("The distances of causal trees", 32 * nodes**2, "Ask for fewer nodes.")
    sums, sizes = _Sums(log_weights), np.arange(1, nodes)
    below, kernel = sums.by_descendants, sums.of_derivative(1)
    around, depths = sums.surroundings(kernel), _depths(below, kernel)
    # One node of a pair is an ancestor of the other.
    pairs = np.zeros(2 * nodes + 1)
    pairs[1 : depths.shape[1]] = (np.exp(around + below) * sizes) @ depths[:, 1:]
    # Or they lie on different sides of the link between the nodes 0 and 1.
    sides = np.exp(below + below[::-1] - sums.log_total) * sizes * sizes[::-1]
    across = (depths.T * sides) @ depths[::-1]
    # Or they lie in two branches of one parent, whose other children weigh F''(Z) / 2.
    forks = branches.product(around[::-1], sums.of_derivative(2))[::-1] - np.log(2)
    siblings = sliding_window_view(np.append(forks, np.full(nodes, -np.inf))[2:], nodes - 1)
    within = depths.T @ _probabilities(siblings + below + below[:, None]) @ depths
    summed = np.indices(across.shape).sum(axis=0).ravel()
    for links_between, by_depths in ((1, across), (2, within)):
        pairs += np.bincount(summed + links_between, by_depths.ravel(), len(pairs))
    return pairs[:nodes] / (nodes * (nodes - 1) / 2)
