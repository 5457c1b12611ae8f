"""The configuration model (Bollobas, 1980), which joins nodes of given degrees at random."""

from dataclasses import replace

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.given import Groups
from jaxgraphs.samplers.exact.wiring import shuffled_within, wire, wire_causally


def _wire_one(
    links: int, tree: bool, causal: bool, sides: list[Array], seed: Seed, index: Array
) -> Graphs:
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    return wire_causally(key, sides[0]) if causal else wire(key, sides, links, tree)


def draw_like(tree: bool, graph: Graphs, slots: Groups, seed: Seed, index: Array) -> Graphs:
    """Draw a tree of the graph's degrees, or shuffle its link ends within the groups of `slots`."""
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    if tree:
        return wire(key, [graph.degrees], graph.links, True)
    return replace(graph, edges=loops.paired(shuffled_within(key, slots, loops.flat(graph.edges))))


def with_degrees(
    seed: Seed, sides: list[np.ndarray], tree: bool, indices: Indices, causal: bool = False
) -> Graphs:
    """Return one random graph for each chain index, from degrees that are already checked.

    `sides` holds the degrees, or the out-degrees and the in-degrees.
    """
    links = sum(int(side.sum(dtype=np.int64)) for side in sides) // 2
    shared = ([side.astype(np.int32) for side in sides], seed)
    workspace = 64 * (len(sides[0]) + links)  # bytes for each chain
    return devices.over_chains(
        _wire_one, (links, tree, causal), shared, (indices,), workspace=workspace, schedule="fused"
    )


def configuration_model(
    key: Key,
    degrees: ArrayLike,
    chains: int = 1,
    *,
    in_degrees: ArrayLike | None = None,
    tree: bool = False,
) -> Graphs:
    """Draw multigraphs with given degrees, from the configuration model (Bollobás, 1980).

    Each node gets as many link ends, or stubs, as its degree, and every pairing of the ends is
    equally likely. Self-loops and double links can therefore occur. For simple graphs with given
    degrees, run `metropolis` with the move "swap" from one such graph.

    Args:
        key: a JAX random key.
        degrees: the degree of each node, or its out-degree if `in_degrees` is given. The degrees of
            an undirected graph must have an even sum.
        chains: the number of graphs.
        in_degrees: the in-degree of each node, which makes the graphs directed. They must have the
            same sum as the out-degrees.
        tree: whether to draw uniformly from the trees with these degrees instead. The N degrees
            must then be positive, and add up to 2N - 2.

    Returns:
        A batch of `chains` independent `Graphs`, in each of which node i has the degree that was
        given for it.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> graphs = jg.configuration_model(jax.random.key(0), [3, 2, 2, 1], chains=2)
        >>> graphs.degrees.tolist()
        [[3, 2, 2, 1], [3, 2, 2, 1]]
    """
    try:
        sides = [np.asarray(side) for side in (degrees, in_degrees) if side is not None]
    except ValueError:  # nested lists of unequal lengths, which are refused below
        sides = []
    if not sides or any(
        side.ndim != 1 or side.dtype.kind not in "iu" or not side.size or side.min() < 0
        for side in sides
    ):
        raise InputError(
            "degrees, and in_degrees if given, must list one whole number for each node, and "
            "none may be negative."
        )
    nodes, total = len(sides[0]), sum(int(side.sum(dtype=np.int64)) for side in sides)
    if len(sides) == 2 and (len(sides[1]) != nodes or 2 * sides[1].sum() != total):
        raise InputError("degrees and in_degrees must have the same length and the same sum.")
    if total % 2:
        raise InputError(
            f"The degrees add up to {total}, but the sum must be even, since each link has two "
            "ends. Change one degree by 1."
        )
    links = checks.size("links", checks.integer("The sum of the degrees", total, 2) // 2)
    if tree and (len(sides) == 2 or links != nodes - 1 or sides[0].min() < 1):
        raise InputError(
            "A tree of N nodes is undirected, with degrees of at least 1 that add up to 2N - 2, "
            f"which here is {2 * nodes - 2}. Change the degrees, or drop tree=True."
        )
    indices = devices.chain_indices(0, checks.batch(chains, nodes, links))
    return with_degrees(bits.seed(key), sides, bool(tree), indices)
