"""Terms of the Metropolis test beyond the weights of the nodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.compute import rounding
from jaxgraphs.compute.loops import Write, take
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.proposal import Transfer
from jaxgraphs.mcmc.state import Chain


class Update(NamedTuple):
    """`step(chain, transfer, value)` finds a value after a move in O(1), from the degrees alone.

    It also gives any writes that it needs.
    """

    step: Callable[[Chain, Transfer, Array], tuple[Array, list[Write]]]
    counted: bool = False  # it reads the counts of the degrees
    most_links: float = math.inf  # at which it is exact


@dataclass(frozen=True)
class Term:
    """A factor exp(log_weight(parameters, value(parameters, graph))) on each graph."""

    value: Callable[[PyTree, Graphs], Array]
    log_weight: Callable[[PyTree, Array], Array]
    update: Update | None = None


def _sum_over_links(table: Array, graph: Graphs) -> Array:
    """Moving one end changes the weight of every link at two nodes, so all are summed again."""
    degrees = take(graph.degrees, graph.edges)
    last = len(table) - 1
    weights = table.at[jnp.minimum(degrees[:, 0], last), degrees[:, 1]].get(mode="clip")
    return rounding.total(weights)


LINK_WEIGHTS = Term(_sum_over_links, lambda table, total: total)
