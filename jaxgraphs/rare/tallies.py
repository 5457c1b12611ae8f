"""Sum up the log of a sweep, on the device that holds it.

`stage` gives the transition counts for production, and `frontier` the values that exploring saw.
Each chain is summed by itself, and the host adds the chains in order. So no sum depends on how the
chains are shared among devices.

The log has an entry for every attempt of every chain, and comes in `parts`, one for each set of
moves. A chain is held to a window of bins. Its counts are kept in `width` cells: one for each of
those bins from the lowest on, and the last for graphs on which the observable is undefined.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32, PyTree

from jaxgraphs.backend import devices, grouping, loops, placement
from jaxgraphs.backend.grouping import SKIPPED, Groups
from jaxgraphs.base.types import ChainFunction, Data
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.sweeps import Bounds, Log, outside, place_of

_WORKSPACE = 160  # the bytes that these sums need for each logged attempt
_LEAST_CAPACITY = 256  # cells of a window. Most windows fit, and so share one compilation.


class ChainCounts(NamedTuple):
    """The counts of one part of a sweep, by the cells of each chain's window."""

    visits: np.ndarray  # [chains, width]
    chain: np.ndarray  # this and the rest have one entry for each kind of transition seen
    pair: np.ndarray  # (the cell that is left) * width + (the cell that is entered)
    odds: np.ndarray  # the expected number of such transitions


class Excursions(NamedTuple):
    """How far a chain was from the typical bin during a sweep: upwards, and downwards."""

    least: Int32[Data, "*chains 2"]
    before: Int32[Data, "*chains 2"]  # the most, until it was last at the least
    since: Int32[Data, "*chains 2"]  # the most, after that


def _flows(
    capacity: int, width: Array, bias: Bias, bounds: Bounds, log: Log
) -> tuple[Array, Groups]:
    """Return one chain's visits to each cell, and its expected transitions for each pair."""

    def cell(bins: Array) -> Array:
        """Return the cell of each bin, or `width` for one outside the window."""
        own = jnp.where(bins == len(bias.edges) - 1, width - 1, bins - bounds.first)
        return jnp.where(outside(bounds, place_of(bias, bins)) == 0, own, width)

    here, there = cell(log.bin), cell(log.proposed_bin)
    # A probability under e**-80 is left out, since it is near the least that a float32 holds.
    leaves = (here != there) & (jnp.maximum(here, there) < width) & (log.log_ratio > -80)
    pairs = jnp.where(leaves, (here * width + there).astype(jnp.uint32), SKIPPED)
    odds = grouping.grouped(grouping.EXPONENTIALS, pairs, jnp.minimum(log.log_ratio, 0))
    return loops.count(here, capacity), odds


def _excursion(away: Array, made: Array) -> Excursions:
    """Sum up the bins `away` from the typical one on one side, over the attempts `made`."""
    times, away = jnp.arange(len(away), dtype=jnp.int32), jnp.maximum(away, 0) * made
    least = jnp.where(made, away, 2**30).min()
    last = jnp.where(made & (away == least), times, -1).max()
    before, since = (jnp.where(part, away, 0).max() for part in (times <= last, times >= last))
    return Excursions(least, before, since)


def _acceptance(log: Log) -> Array:
    """Count the attempts that were more likely than not to be accepted, and all attempts.

    A sum of the probabilities themselves would be rounded differently on different devices. An
    attempt that stays in its bin counts as accepted. Only the ensemble's weights can reject it, and
    a shorter leap would not help against those.
    """
    made = log.bin >= 0
    passes = (log.log_ratio > -0.7) | (log.proposed_bin == log.bin)  # -0.7 is about log(1/2)
    return jnp.stack([(made & passes).sum(), made.sum()]).astype(jnp.int32)


def of_stage(
    capacity: int, width: Array, bias: Bias, bounds: Bounds, parts: list[Log]
) -> tuple[list[tuple[Array, Groups]], Excursions, Array]:
    """Return one chain's counts for each part, its excursions and its acceptance."""
    path = jnp.concatenate([log.bin for log in parts])
    away = place_of(bias, path) - bias.typical.astype(jnp.int32)
    sides = zip(_excursion(away, path >= 0), _excursion(-away, path >= 0), strict=True)
    flows = [_flows(capacity, width, bias, bounds, log) for log in parts]
    return flows, Excursions._make(map(jnp.stack, sides)), _acceptance(parts[0])


def of_frontier(
    side: Array, frontier: Array, bias: Bias, bounds: Bounds, parts: list[Log]
) -> tuple[Array, Groups, Array, Array]:
    """Return the sums of `Frontier` for one chain.

    The bias is flat beyond the frontier. Each proposal counts with its odds, so values too rare
    to be visited are still seen, with about the right probability.
    """
    log = Log._make(map(jnp.concatenate, zip(*parts, strict=True)))
    there = side * log.value > frontier
    moves = there & (side * log.proposed > frontier) & (log.log_ratio > -jnp.inf)
    # Equal values are grouped by their bits. A visit has weight 1, and a proposal its odds.
    words = lax.bitcast_convert_type(side * jnp.concatenate([log.value, log.proposed]), jnp.uint32)
    keys = jnp.where(jnp.concatenate([there, moves]), words, SKIPPED)
    logs = jnp.pad(jnp.where(moves, jnp.minimum(log.log_ratio, 0), 0), (len(there), 0))
    # A value differs from itself only if it is NaN.
    ends = [jnp.where(log.value == log.value, sign * log.value, -jnp.inf).max() for sign in (-1, 1)]
    return (
        jnp.stack([-ends[0], ends[1]]),
        grouping.grouped(grouping.LOGARITHMS, keys, logs),
        jnp.stack([there.sum(), (~there).sum()]).astype(jnp.int32),
        _acceptance(parts[0]),
    )


def over_chains(
    kernel: ChainFunction, static: tuple, shared: tuple, bounds: Bounds, parts: list[Log]
) -> PyTree:
    """Apply `kernel` to each chain's bounds and logs."""
    workspace = _WORKSPACE * sum(log.bin.shape[1] for log in parts)
    return devices.over_chains(kernel, static, shared, (bounds, parts), workspace=workspace)


def _entries(groups: Groups, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the chain, the key and the total of each group."""
    sizes = np.asarray(groups.size)[:chains]
    width = slice(1 << int(sizes.max()).bit_length())  # few widths, so few compilations
    keys, *totals = (placement.columns(each, width) for each in (groups.keys, *groups.totals))
    used = np.nonzero(np.arange(keys.shape[1]) < sizes[:, None])
    return used[0], keys[used], np.sum([part[used] for part in totals], axis=0, dtype=float)


class Tally(NamedTuple):
    """A sweep of production, summed up."""

    parts: list[ChainCounts]
    excursions: Excursions
    acceptance: np.ndarray  # [chains, 2]: the first part's attempts likely to pass, and all


def stage(parts: list[Log], chains: int, width: int, bias: Bias, bounds: Bounds) -> Tally:
    """Sum up a sweep of production, for the first `chains` rows of the logs."""
    capacity = max(1 << width.bit_length(), _LEAST_CAPACITY)
    found, *rest = over_chains(of_stage, (capacity,), (np.int32(width), bias), bounds, parts)
    flows = [
        ChainCounts(placement.columns(visits, slice(width))[:chains], *_entries(groups, chains))
        for visits, groups in found
    ]
    return Tally(flows, *jax.tree.map(lambda each: np.asarray(each)[:chains], rest))


class Frontier(NamedTuple):
    """A sweep of exploring, summed up."""

    extremes: np.ndarray  # [chains, 2]: the least and the greatest value
    time: np.ndarray  # [chains, 2]: attempts past the frontier, and behind it
    acceptance: np.ndarray  # as in `Tally`
    values: np.ndarray  # seen or proposed beyond the frontier, times the side
    log_weights: np.ndarray  # of those values


def frontier(
    parts: list[Log], chains: int, side: int, edge: float, bias: Bias, bounds: Bounds
) -> Frontier:
    """Sum up a sweep of exploring, for the first `chains` rows of the logs.

    `side` is 1 for the upper tail and -1 for the lower. `edge` is the frontier, the inner edge of
    the outermost bin, times `side`.
    """
    shared = (np.float32(side), np.float32(edge), bias)
    extremes, groups, *counts = over_chains(of_frontier, (), shared, bounds, parts)
    _, words, logs = _entries(groups, chains)
    of_chains = (np.asarray(each)[:chains] for each in (extremes, *counts))
    return Frontier._make([*of_chains, words.view(np.float32), logs])
