"""Terms of the Metropolis test beyond the weights of the nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgraphs.compute import rounding
from jaxgraphs.compute.loops import Write, read, read_after, take
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.proposal import Transfer
from jaxgraphs.mcmc.state import Chain


@dataclass(frozen=True)
class Term:
    """A factor exp(log_weight(parameters, value(parameters, graph))) on each graph.

    `update(chain, transfer, value)`, if given, finds the value after a move in O(1) from the
    degrees alone, with any writes that it needs. `counted` asks for the counts of the degrees.
    """

    value: Callable[[Any, Graphs], Array]
    log_weight: Callable[[Any, Array], Array]
    update: Callable[[Chain, Transfer, Array], tuple[Array, list[Write]]] | None = None
    counted: bool = False


def _sum_over_links(table: Array, graph: Graphs) -> Array:
    """Moving one end changes the weight of every link at two nodes, so all are summed again."""
    degrees = take(graph.degrees, graph.edges)
    last = len(table) - 1
    weights = table.at[jnp.minimum(degrees[:, 0], last), degrees[:, 1]].get(mode="clip")
    return rounding.total(weights)


LINK_WEIGHTS = Term(_sum_over_links, lambda table, total: total)


def update_leaves(chain: Chain, transfer: Transfer, value: Array) -> tuple[Array, list[Write]]:
    lost, gained = chain.degree(transfer.loser), chain.degree(transfer.gainer)
    for old, new in ((lost, lost - 1), (gained, gained + 1)):
        value += (new == 1).astype(value.dtype) - (old == 1).astype(value.dtype)
    return value, []


def update_second_moment(
    chain: Chain, transfer: Transfer, value: Array
) -> tuple[Array, list[Write]]:
    """Through the whole sum of squares, so that rounding does not build up."""
    lost, gained = (chain.degree(box).astype(value.dtype) for box in transfer[:2])
    nodes = chain.layout.nodes
    return (jnp.round(value * nodes) + 2 * (gained - lost + 1)) / nodes, []


def graded_maximum(largest: Array, holders: Array, nodes: int) -> Array:
    """The largest degree, plus a fraction under a half that grows with the nodes that have it."""
    grade = (holders - 1).astype(jnp.float32) * 0.5 ** (nodes.bit_length() + 1)
    return largest.astype(jnp.float32) + grade


def update_graded_maximum(
    chain: Chain, transfer: Transfer, value: Array
) -> tuple[Array, list[Write]]:
    """The maximum falls by one when its only holder loses a link, and no other node gains on it."""
    counts = chain.layout.counts
    lost, gained = chain.degree(transfer.loser), chain.degree(transfer.gainer)
    largest = value.astype(jnp.uint32)
    falls = (lost == largest) & (read(chain.memory, counts + largest) == 1)
    writes: list[Write] = []
    for degree, arrives in ((lost, False), (lost - 1, True), (gained, False), (gained + 1, True)):
        present = read_after(chain.memory, writes, counts + degree)
        writes.append(Write(counts + degree, present + 1 if arrives else present - 1))
    largest = jnp.maximum(largest - falls.astype(jnp.uint32), gained + 1)
    holders = read_after(chain.memory, writes, counts + largest)
    return graded_maximum(largest, holders, chain.layout.nodes), writes
