"""Exact degree sequences from the balls-in-boxes law, at one cost for every tail.

The boxes are halved again and again. Of m balls in a + b boxes, k fall in the first a with
probability Omega(a, k) Omega(b, m - k) / Omega(a + b, m).
"""

from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32, UInt32

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.loops import Turn, Write, read, scatter, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base import checks
from jaxgraphs.base.types import Data, Word
from jaxgraphs.theory.boxes import Boxes

_DEPTH = 45.0  # e**-45 is far below what 32 random bits resolve
_FEW = 64  # splits of fewer balls, which are nearly all, are looked up


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Halving:
    """log Omega for each size of group. Level l has groups of (boxes >> l) and one more."""

    log_omega: Float32[Data, "2*levels spare+1"]
    peaks: Int32[Data, " 2*levels"]  # the likeliest number of balls, by row
    cumulative: UInt32[Data, " 2*levels*_FEW*_FEW"]  # 2**32 P(at most k of m balls go left)
    splits: Int32[Data, "boxes-1 4"]  # first box, boxes on the left and on the right, level
    boxes: int = field(metadata={"static": True})
    least: int = field(metadata={"static": True})
    unit: int = field(metadata={"static": True})


def _cumulative(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = (np.append(row, np.full(_FEW, -np.inf))[:_FEW] for row in (left, right))
    balls, k = np.indices((_FEW, _FEW))
    logs = np.where(k <= balls, left[k] + right[balls - k], -np.inf)
    sums = np.exp(logs - logs.max(axis=1, keepdims=True, initial=-1e300)).cumsum(axis=1)
    return np.round(sums / np.maximum(sums[:, -1:], 1) * (2**32 - 1)).astype(np.uint32)


def halving(log_weights: np.ndarray, boxes: int, balls: int) -> Halving:
    levels = boxes.bit_length() + 1
    checks.fits_in_memory(
        "The tables for exact draws", 36 * levels * balls / 2, "Use the method 'metropolis'."
    )
    omega = Boxes(log_weights, boxes, balls, _DEPTH)
    table = np.full((2 * levels, omega.spare + 1), -np.inf, np.float32)
    cumulative = np.zeros((2 * levels, _FEW, _FEW), np.uint32)
    starts, sizes, splits = np.array([0]), np.array([boxes]), []
    for level in range(levels):
        for size in np.unique(sizes).tolist():
            row = 2 * level + size - (boxes >> level)
            table[row] = omega.row(size)
            cumulative[row] = _cumulative(omega.row(size // 2), omega.row(size - size // 2))
        starts, sizes = starts[sizes > 1], sizes[sizes > 1]
        left = sizes // 2
        splits.append(np.stack([starts, left, sizes - left, np.full_like(left, level)], axis=1))
        starts = np.stack([starts, starts + left], axis=1).ravel()
        sizes = np.stack([left, sizes - left], axis=1).ravel()
    peaks = table.argmax(axis=1).astype(np.int32)
    every = np.concatenate(splits).astype(np.int32)
    return Halving(table, peaks, cumulative.ravel(), every, boxes, omega.least, omega.unit)


def draw_degrees(plan: Halving, key: Array) -> Array:
    return plan.least + plan.unit * _split(plan, key)


def _row(plan: Halving, level: Word, size: Array) -> Array:
    return 2 * level + size - (jnp.int32(plan.boxes) >> level)


def _look_up(plan: Halving, row: Array, balls: Array, word: Array) -> Array:
    start, k = (row * _FEW + balls) * _FEW, jnp.int32(0)
    word = jnp.minimum(word, np.uint32(2**32 - 2))
    for power in reversed(range((_FEW - 1).bit_length())):
        k += (read(plan.cumulative, start + k + (2**power - 1)) <= word).astype(jnp.int32) << power
    return k


def _search(plan: Halving, rows: list[Array], balls: Array, uniform: Array) -> tuple[Array, Array]:
    """Invert the distribution, taking its terms outwards from two centres in turn.

    With a heavy tail, one side is likely to hold its usual number of balls and the other all the
    rest. So the search is short in every phase.
    """

    def log_omega(row: Array, balls: Array) -> Array:
        at = (row.astype(jnp.uint32), balls.astype(jnp.uint32))
        return lax.dynamic_slice(plan.log_omega, at, (1, 1), allow_negative_indices=False)[0, 0]

    whole, usual = log_omega(rows[0], balls), read(plan.peaks, rows[1])

    def candidate(turn: Array) -> Array:
        """Even turns count the balls on the left, and odd turns those on the right."""
        span = (balls + 2 - (turn & 1)) >> 1
        value = jnp.minimum(usual, span - 1) + ((turn >> 2) ^ -(turn >> 1 & 1))
        value += jnp.where(value < 0, span, jnp.where(value >= span, -span, 0))
        return jnp.where(turn & 1 == 1, balls - value, value)

    def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, remaining, lost = state
        k = candidate(turn)
        # Kahan's sum: a million terms can each be too small to change a float32.
        term = jnp.exp(log_omega(rows[1], k) + log_omega(rows[2], balls - k) - whole)
        after = remaining - (term + lost)
        return turn + 1, after, (term + lost) - (remaining - after)

    turn, remaining, _ = lax.while_loop(
        lambda state: (state[1] > 0) & (state[0] <= balls),
        look,
        (jnp.int32(0), uniform, jnp.float32(0)),
    )
    return candidate(turn - 1), remaining <= 0


def _split_in_turn(plan: Halving, key: Array) -> Array:
    """One split at a time: O(N) in all."""
    words = bits.words(key, max(plan.boxes - 1, 1))
    splits = plan.splits.ravel()

    def split(number: Array, held: Array, carry: tuple) -> Turn:
        start, left, right, level = (read(splits, 4 * number + column) for column in range(4))
        balls, word, row = read(held, start), read(words, number), _row(plan, level, left + right)

        def search() -> Array:
            rows = [row, _row(plan, level + 1, left), _row(plan, level + 1, right)]
            k, found = _search(plan, rows, balls, bits.uniform(word))
            # Rounding can leave the probabilities 1e-6 short of one: the median takes that.
            return lax.cond(
                found, lambda: k, lambda: _search(plan, rows, balls, jnp.float32(0.5))[0]
            )

        k = lax.cond(balls < _FEW, lambda: _look_up(plan, row, balls, word), search)
        return [Write(start, k), Write(start + left, balls - k)], ()

    spare = plan.log_omega.shape[1] - 1
    held = jnp.where(jnp.arange(plan.boxes) == 0, spare, 0).astype(jnp.int32)
    return loops.sequential(split, held, plan.boxes - 1)[0]


def _split_by_level(plan: Halving, key: Array) -> Array:
    """All splits of a level at once, by a race of exponential clocks: depth log N."""
    rows, width = plan.log_omega.shape
    boxes = jnp.arange(plan.boxes, dtype=jnp.int32)
    # A group of m balls has m + 1 candidates, and a box that starts no group has one.
    places = jnp.arange(plan.boxes + width - 1, dtype=jnp.int32)

    def log_omega(row: Array, balls: Array) -> Array:
        return take(
            cast(Array, plan.log_omega).ravel(),
            row.astype(jnp.uint32) * width + balls.astype(jnp.uint32),
        )

    def halve(level: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        held, sizes = state
        level = level.astype(jnp.int32)
        left = sizes // 2
        stops = loops.running("sum", held + 1)
        owner = loops.running("sum", loops.count(stops, len(places), rising=True))
        k = places - take(stops - held - 1, owner)
        left_row = take(_row(plan, level + 1, left), owner)
        right_row = take(_row(plan, level + 1, sizes - left), owner)
        log_odds = log_omega(left_row, k) + log_omega(right_row, take(held, owner) - k)
        clock = -jnp.log1p(-bits.uniform(bits.words(key, len(places), level)) * (1 - 2.0**-24))
        score = log_odds - jnp.log(clock)
        best = scatter(
            "max", jnp.full(plan.boxes, -jnp.inf, jnp.float32), owner, score, rising=True
        )
        winners = jnp.where(score == take(best, owner), k, 0)
        won = scatter("max", jnp.zeros_like(held), owner, winners, rising=True)
        splits = sizes > 1
        partner = jnp.where(splits, boxes + left, plan.boxes)
        held = scatter("set", jnp.where(splits, won, held), partner, held - won)
        return held, scatter("set", jnp.where(splits, left, sizes), partner, sizes - left)

    first = (boxes == 0).astype(jnp.int32)
    return lax.fori_loop(0, rows // 2 - 1, halve, (first * (width - 1), first * plan.boxes))[0]


_split = ByTarget(serial=_split_in_turn, otherwise=_split_by_level)
