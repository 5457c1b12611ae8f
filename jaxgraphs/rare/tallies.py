"""What the search needs of a sweep's log, worked out where the log lies.

Each chain is tallied by itself, and the host adds the chains in order. So no sum depends on how
they are shared among devices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32, PyTree

from jaxgraphs.backend import devices, grouping, loops, placement
from jaxgraphs.backend.grouping import SKIPPED, Groups
from jaxgraphs.base.types import Data, OfChain
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.walkers import Log, Orders, outside, place_of

_WORKSPACE = 160  # bytes for each attempt
_LEAST_ROOM = 256  # for the cells of a window. Few sizes, so few compilations.


class Flows(NamedTuple):
    """Of one move, by the cells of each chain's window."""

    visits: np.ndarray  # [chains, width]
    chain: np.ndarray
    pair: np.ndarray  # source * width + target
    odds: np.ndarray  # the expected number of such transitions


class Excursions(NamedTuple):
    """In bins from the typical one, as [chains, 2]: upwards and downwards."""

    least: Int32[Data, "*chains 2"]
    before: Int32[Data, "*chains 2"]  # the most, until it was last at the least
    since: Int32[Data, "*chains 2"]


def _flows(room: int, width: Array, bias: Bias, orders: Orders, log: Log) -> tuple[Array, Groups]:
    def cell(bins: Array) -> Array:
        """`width` for one outside the window."""
        own = jnp.where(bins == len(bias.edges) - 1, width - 1, bins - orders.first)
        return jnp.where(outside(orders, place_of(bias, bins)) == 0, own, width)

    here, there = cell(log.bin), cell(log.proposed_bin)
    leaves = (here != there) & (jnp.maximum(here, there) < width) & (log.log_ratio > -80)
    pairs = jnp.where(leaves, (here * width + there).astype(jnp.uint32), SKIPPED)
    odds = grouping.grouped(grouping.EXPONENTIALS, pairs, jnp.minimum(log.log_ratio, 0))
    return loops.count(here, room), odds


def _excursion(away: Array, made: Array) -> Excursions:
    times, away = jnp.arange(len(away), dtype=jnp.int32), jnp.maximum(away, 0) * made
    least = jnp.where(made, away, 2**30).min()
    last = jnp.where(made & (away == least), times, -1).max()
    before, since = (jnp.where(part, away, 0).max() for part in (times <= last, times >= last))
    return Excursions(least, before, since)


def _acceptance(log: Log) -> Array:
    """About. A count, since sums of floats differ between devices."""
    made = log.bin >= 0
    return jnp.stack([(made & (log.log_ratio > -0.7)).sum(), made.sum()]).astype(jnp.int32)


def of_stage(
    room: int, width: Array, bias: Bias, orders: Orders, legs: list[Log]
) -> tuple[list[tuple[Array, Groups]], Excursions, Array]:
    """For one chain."""
    path = jnp.concatenate([log.bin for log in legs])
    away = place_of(bias, path) - bias.home.astype(jnp.int32)
    sides = zip(_excursion(away, path >= 0), _excursion(-away, path >= 0), strict=True)
    flows = [_flows(room, width, bias, orders, log) for log in legs]
    return flows, Excursions._make(map(jnp.stack, sides)), _acceptance(legs[0])


def of_frontier(
    side: Array, frontier: Array, bias: Bias, orders: Orders, legs: list[Log]
) -> tuple[Array, Groups, Array, Array]:
    """For one chain: its least and greatest value, and the weight of each past the frontier.

    The bias is level there. Each proposal counts with its odds, so values too rare to be visited
    are still seen, with about the right probability.
    """
    log = Log._make(map(jnp.concatenate, zip(*legs, strict=True)))
    there = side * log.value > frontier
    moves = there & (side * log.proposed > frontier) & (log.log_ratio > -jnp.inf)
    words = lax.bitcast_convert_type(side * jnp.concatenate([log.value, log.proposed]), jnp.uint32)
    keys = jnp.where(jnp.concatenate([there, moves]), words, SKIPPED)
    logs = jnp.pad(jnp.where(moves, jnp.minimum(log.log_ratio, 0), 0), (len(there), 0))
    ends = [jnp.where(log.value == log.value, sign * log.value, -jnp.inf).max() for sign in (-1, 1)]
    return (
        jnp.stack([-ends[0], ends[1]]),
        grouping.grouped(grouping.LOGARITHMS, keys, logs),
        jnp.stack([there.sum(), (~there).sum()]).astype(jnp.int32),
        _acceptance(legs[0]),
    )


def over_chains(
    kernel: OfChain, static: tuple, shared: tuple, orders: Orders, legs: list[Log]
) -> PyTree:
    workspace = _WORKSPACE * sum(log.bin.shape[1] for log in legs)
    return devices.over_chains(kernel, static, shared, (orders, legs), workspace=workspace)


def _entries(groups: Groups, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chain, the key and the total of each group."""
    sizes = np.asarray(groups.size)[:chains]
    width = slice(1 << int(sizes.max()).bit_length())  # few widths, so few compilations
    keys, *totals = (placement.columns(each, width) for each in (groups.keys, *groups.totals))
    used = np.nonzero(np.arange(keys.shape[1]) < sizes[:, None])
    return used[0], keys[used], np.sum([part[used] for part in totals], axis=0, dtype=float)


class Tally(NamedTuple):
    legs: list[Flows]
    excursions: Excursions
    acceptance: np.ndarray  # [chains, 2]: the likely attempts of the first move, and all


def stage(legs: list[Log], chains: int, width: int, bias: Bias, orders: Orders) -> Tally:
    room = max(1 << width.bit_length(), _LEAST_ROOM)
    found, *rest = over_chains(of_stage, (room,), (np.int32(width), bias), orders, legs)
    flows = [
        Flows(placement.columns(visits, slice(width))[:chains], *_entries(groups, chains))
        for visits, groups in found
    ]
    return Tally(flows, *jax.tree.map(lambda each: np.asarray(each)[:chains], rest))


class Frontier(NamedTuple):
    extremes: np.ndarray  # [chains, 2]
    time: np.ndarray  # [chains, 2]: attempts past the frontier, and behind it
    acceptance: np.ndarray  # as in `Tally`
    values: np.ndarray  # past the frontier, mirrored
    log_weights: np.ndarray  # of those


def frontier(
    legs: list[Log], chains: int, side: int, edge: float, bias: Bias, orders: Orders
) -> Frontier:
    shared = (np.float32(side), np.float32(edge), bias)
    extremes, groups, *counts = over_chains(of_frontier, (), shared, orders, legs)
    _, words, logs = _entries(groups, chains)
    of_chains = (np.asarray(each)[:chains] for each in (extremes, *counts))
    return Frontier._make([*of_chains, words.view(np.float32), logs])
