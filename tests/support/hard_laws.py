"""Exact means of hard ensembles, by direct arithmetic. Nothing here imports the package."""

import math

import laws
import numpy as np


def power_law(beta, alpha):
    return lambda n: 1.0 if n == 1 else n and n**-beta / alpha


def attractive(strength, nodes, tree=True):
    """Uniform weights and the link weight J (m + n) / N, which is exp(J n**2 / N) on a node."""

    def weight(n):
        logarithm = strength * n * n / nodes - math.lgamma(max(n + 1 - tree, 1))
        return np.exp(np.longdouble(logarithm)) * (n > 0 or not tree)

    return weight


def degrees(nodes, links, weight, tree=True):
    """P_n of trees or multigraphs."""
    weights = np.array([weight(n) * (n > 0 or not tree) for n in range(2 * links + 1)])
    shares = weights * laws.omega(weights.astype(np.longdouble), nodes - 1, 2 * links)[::-1]
    return (shares / shares.sum()).astype(float)


def tree_leaves(nodes, weight):
    return nodes * degrees(nodes, nodes - 1, weight)[1]


def two_star_links(nodes, fugacity, strength, most):
    """P(L) of multigraphs of degrees up to `most`, where a node also weighs exp(J n**2 / N)."""
    weights = np.array([attractive(strength, nodes, False)(n) for n in range(most + 1)])
    sums = laws.omega(weights, nodes, nodes * most)[::2]
    pairings = np.cumprod([np.longdouble(1), *(fugacity * np.arange(1, 2 * len(sums) - 2, 2))])
    return (sums * pairings / (sums * pairings).sum()).astype(float)


def uniform_degrees(nodes, links):
    """P_n of uniform simple graphs."""
    others = math.comb(nodes - 1, 2)
    counts = [
        math.comb(nodes - 1, n) * math.comb(others, links - n) for n in range(min(nodes, links + 1))
    ]
    return np.array([count / math.comb(others + nodes - 1, links) for count in counts])


def uniform_triangles(nodes, links):
    return math.comb(nodes, 3) * math.perm(links, 3) / math.perm(math.comb(nodes, 2), 3)


def uniform_mean_distance(nodes):
    """Of uniform trees (Meir and Moon): two nodes are k links apart with these odds."""
    odds = [(k + 1) * math.perm(nodes - 2, k - 1) / nodes**k for k in range(1, nodes)]
    return sum(k * p for k, p in enumerate(odds, 1))


def return_excess(links, nodes, time):
    """Of one tree, by diagonalisation."""
    matrix = np.zeros((nodes, nodes))
    matrix[tuple(np.transpose(links))] = 1
    matrix += matrix.T
    scale = matrix.sum(axis=0) ** -0.5
    modes = np.linalg.eigvalsh(matrix * np.outer(scale, scale))[1:-1]
    return (modes[:, None] ** np.atleast_1d(time)[None]).sum(axis=0) / nodes
