"""The configuration model: given degrees, joined at random."""

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers.exact.wiring import wire


def _wire_one(links: int, tree: bool, sides: list[Array], seed: Seed, index: Array) -> Graphs:
    return wire(bits.derive(seed, index, bits.Purpose.DRAW), sides, links, tree)


def with_degrees(seed: Seed, sides: list[np.ndarray], tree: bool, indices: Indices) -> Graphs:
    links = sum(int(side.sum(dtype=np.int64)) for side in sides) // 2
    shared, workspace = (
        ([side.astype(np.int32) for side in sides], seed),
        64 * (len(sides[0]) + links),
    )
    return devices.over_chains(
        _wire_one, (links, tree), shared, (indices,), workspace=workspace, schedule="fused"
    )


def configuration_model(
    key: Key,
    degrees: ArrayLike,
    chains: int = 1,
    *,
    in_degrees: ArrayLike | None = None,
    tree: bool = False,
) -> Graphs:
    """Multigraphs in which node i has `degrees[i]`, every pairing of link ends equally likely.

    With `in_degrees` they are directed, and `degrees` are the out-degrees. With `tree` they are
    uniform among the trees of these degrees.
    """
    sides = [np.asarray(side) for side in (degrees, in_degrees) if side is not None]
    if not sides or any(
        side.ndim != 1 or side.dtype.kind not in "iu" or not side.size or side.min() < 0
        for side in sides
    ):
        raise InputError("degrees must list a whole number, not negative, for each node.")
    nodes, total = len(sides[0]), sum(int(side.sum(dtype=np.int64)) for side in sides)
    if len(sides) == 2 and (len(sides[1]) != nodes or 2 * sides[1].sum() != total):
        raise InputError("degrees and in_degrees must have the same length and the same sum.")
    if total % 2:
        raise InputError(f"The degrees add up to {total}, but links have two ends. Change one.")
    links = checks.size("links", total // 2)
    if tree and (len(sides) == 2 or links != nodes - 1 or sides[0].min() < 1):
        raise InputError(
            f"A tree of {nodes} nodes is undirected, with degrees of at least 1 that add up to "
            f"{2 * nodes - 2}. Change the degrees, or drop tree=True."
        )
    indices = devices.chain_indices(0, checks.batch(chains, nodes, links))
    return with_degrees(bits.seed(key), sides, bool(tree), indices)
