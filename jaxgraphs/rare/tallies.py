"""What the search needs of a sweep's log, worked out where the log lies.

Each chain is tallied by itself, and the host adds the chains in order. So no sum depends on how
they are shared among devices.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int32, PyTree

from jaxgraphs.base.types import Data, OfChain
from jaxgraphs.compute import devices, grouping, loops, placement
from jaxgraphs.compute.grouping import SKIPPED, Groups
from jaxgraphs.rare.ladder import MAX_BINS, Bias
from jaxgraphs.rare.walkers import Log

_WORKSPACE = 160  # bytes for each attempt


class Flows(NamedTuple):
    """One move's visits, as [chains, bins], and each chain's expected transitions."""

    visits: np.ndarray
    chain: np.ndarray
    pair: np.ndarray  # source * bins + target
    odds: np.ndarray


class Excursions(NamedTuple):
    """How far from the typical bin each chain went, as [chains, 2]: upwards and downwards."""

    came_home: Bool[Data, "*chains 2"]
    before: Int32[Data, "*chains 2"]  # it was last at home
    since: Int32[Data, "*chains 2"]


def _flows(bins: Array, log: Log) -> tuple[Array, Groups]:
    here, there = (jnp.minimum(side, bins - 1) for side in (log.bin, log.proposed_bin))
    leaves = (here != there) & (log.log_ratio > -80)
    pairs = jnp.where(leaves, (here * bins + there).astype(jnp.uint32), SKIPPED)
    odds = grouping.grouped(grouping.EXPONENTIALS, pairs, jnp.minimum(log.log_ratio, 0))
    return loops.count(here, MAX_BINS), odds


def _excursion(away: Array) -> Excursions:
    times = jnp.arange(len(away), dtype=jnp.int32)
    last = jnp.where(away <= 0, times, -1).max()
    before, since = (jnp.where(part, away, 0).max() for part in (times <= last, times >= last))
    return Excursions(last >= 0, before, since)


def of_stage(
    bins: Array, home: Array, legs: list[Log]
) -> tuple[list[tuple[Array, Groups]], Excursions]:
    """For one chain. Undefined graphs have the last of the `bins`."""
    path = jnp.concatenate([log.bin for log in legs])
    away = jnp.where(path < bins - 1, path - home, 0)
    sides = zip(_excursion(away), _excursion(-away), strict=True)
    return [_flows(bins, log) for log in legs], Excursions._make(map(jnp.stack, sides))


def of_frontier(
    side: Array, frontier: Array, log_weights: Array, legs: list[Log]
) -> tuple[Array, Groups]:
    """For one chain: its least and greatest value, and the weight of each past the frontier.

    Each proposal counts with the odds that it would have with no bias, so values too rare to be
    visited are still seen, with about the right probability.
    """
    log = Log._make(map(jnp.concatenate, zip(*legs, strict=True)))
    there = side * log.value > frontier
    moves = there & (side * log.proposed > frontier) & (log.log_ratio > -jnp.inf)
    push = loops.take(log_weights, log.proposed_bin) - loops.take(log_weights, log.bin)
    words = lax.bitcast_convert_type(side * jnp.concatenate([log.value, log.proposed]), jnp.uint32)
    keys = jnp.where(jnp.concatenate([there, moves]), words, SKIPPED)
    logs = jnp.pad(jnp.where(moves, jnp.minimum(log.log_ratio - push, 0), 0), (len(there), 0))
    ends = [jnp.where(log.value == log.value, sign * log.value, -jnp.inf).max() for sign in (-1, 1)]
    return jnp.stack([-ends[0], ends[1]]), grouping.grouped(grouping.LOGARITHMS, keys, logs)


def over_chains(kernel: OfChain, shared: tuple, legs: list[Log]) -> PyTree:
    workspace = _WORKSPACE * sum(log.bin.shape[1] for log in legs)
    return devices.over_chains(kernel, (), shared, (legs,), workspace=workspace)


def _entries(groups: Groups, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chain, the key and the total of each group."""
    sizes = np.asarray(groups.size)[:chains]
    width = slice(1 << int(sizes.max()).bit_length())  # few widths, so few compilations
    keys, *totals = (placement.columns(each, width) for each in (groups.keys, *groups.totals))
    used = np.nonzero(np.arange(keys.shape[1]) < sizes[:, None])
    return used[0], keys[used], np.sum([part[used] for part in totals], axis=0, dtype=float)


def stage(legs: list[Log], chains: int, bins: int, home: int) -> tuple[list[Flows], Excursions]:
    found, excursions = over_chains(of_stage, (np.int32(bins), np.int32(home)), legs)
    flows = [
        Flows(placement.columns(visits, slice(bins))[:chains], *_entries(groups, chains))
        for visits, groups in found
    ]
    return flows, Excursions._make(np.asarray(each)[:chains] for each in excursions)


def frontier(
    legs: list[Log], chains: int, side: int, edge: float, bias: Bias
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each chain's extremes; and the values past `edge`, mirrored, with their log weights."""
    shared = (np.float32(side), np.float32(edge), bias.log_weights)
    extremes, groups = over_chains(of_frontier, shared, legs)
    _, words, logs = _entries(groups, chains)
    return np.asarray(extremes)[:chains], words.view(np.float32), logs
