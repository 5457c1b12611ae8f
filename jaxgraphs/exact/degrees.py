"""Exact degree sequences from the balls-in-boxes law, at one cost for every tail.

The boxes are halved again and again. Of m balls in a + b boxes, k fall in the first a with
probability Omega(a, k) Omega(b, m - k) / Omega(a + b, m).
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs import checks
from jaxgraphs.compute import bits, loops
from jaxgraphs.compute.loops import Write, read, take
from jaxgraphs.theory.boxes import Boxes

_DEPTH = 45.0  # e**-45 is far below what 32 random bits resolve


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Halving:
    """log Omega for each size of group. Level l has groups of (boxes >> l) and one more."""

    log_omega: Any  # [2 * levels, spare + 1]
    peaks: Any  # the likeliest number of balls, by row
    splits: Any  # [boxes - 1, 4]: first box, boxes on the left and on the right, level
    boxes: int = field(metadata={"static": True})
    least: int = field(metadata={"static": True})
    unit: int = field(metadata={"static": True})


def halving(log_weights: np.ndarray, boxes: int, balls: int) -> Halving:
    levels = boxes.bit_length() + 1
    checks.fits_in_memory(
        "The tables for exact draws", 36 * levels * balls / 2, "Use the method 'metropolis'."
    )
    omega = Boxes(log_weights, boxes, balls, _DEPTH)
    table = np.full((2 * levels, omega.spare + 1), -np.inf, np.float32)
    starts, sizes, splits = np.array([0]), np.array([boxes]), []
    for level in range(levels):
        for size in np.unique(sizes):
            table[2 * level + size - (boxes >> level)] = omega.row(int(size))
        starts, sizes = starts[sizes > 1], sizes[sizes > 1]
        left = sizes // 2
        splits.append(np.stack([starts, left, sizes - left, np.full_like(left, level)], axis=1))
        starts = np.stack([starts, starts + left], axis=1).ravel()
        sizes = np.stack([left, sizes - left], axis=1).ravel()
    peaks = table.argmax(axis=1).astype(np.int32)
    every = np.concatenate(splits).astype(np.int32)
    return Halving(table, peaks, every, boxes, omega.least, omega.unit)


def draw_degrees(plan: Halving, key: Array) -> Array:
    split = _split_in_turn if loops.chain_by_chain() else _split_by_level
    return plan.least + plan.unit * split(plan, key)


def _row(plan: Halving, level: Any, size: Array) -> Array:
    return 2 * level + size - (jnp.int32(plan.boxes) >> level)


def _split_in_turn(plan: Halving, key: Array) -> Array:
    """One split at a time, searching outwards from the likeliest values: O(N) in all."""
    width = plan.log_omega.shape[1]
    uniforms = bits.uniform(bits.words(key, max(plan.boxes - 1, 1)))
    splits = plan.splits.ravel()

    def log_omega(row: Array, balls: Array) -> Array:
        at = (row.astype(jnp.uint32), balls.astype(jnp.uint32))
        return lax.dynamic_slice(plan.log_omega, at, (1, 1), allow_negative_indices=False)[0, 0]

    def split(number: Array, held: Array, carry: Any) -> Any:
        start, left, right, level = (read(splits, 4 * number + column) for column in range(4))
        balls = read(held, start)
        left_row, right_row = _row(plan, level + 1, left), _row(plan, level + 1, right)

        def search(uniform: Array, centre: Array) -> tuple[Array, Array]:
            whole = log_omega(_row(plan, level, left + right), balls)

            def candidate(turn: Array) -> Array:
                value = centre + ((turn >> 1) ^ -(turn & 1))  # centre, -1, +1, -2, ... around
                value = jnp.where(value < 0, value + balls + 1, value)
                return jnp.where(value > balls, value - balls - 1, value)

            def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                turn, remaining, lost = state
                k = candidate(turn)
                # Kahan's sum: a million terms can each be too small to change a float32.
                term = jnp.exp(log_omega(left_row, k) + log_omega(right_row, balls - k) - whole)
                after = remaining - (term + lost)
                return turn + 1, after, (term + lost) - (remaining - after)

            turn, remaining, _ = lax.while_loop(
                lambda state: (state[1] > 0) & (state[0] <= balls),
                look,
                (jnp.int32(0), uniform, jnp.float32(0)),
            )
            return candidate(turn - 1), remaining <= 0

        def choose() -> Array:
            even = (balls.astype(jnp.float32) * left / (left + right) + 0.5).astype(jnp.int32)
            centre = jnp.minimum(even, balls)
            k, found = search(read(uniforms, number), centre)
            # Rounding can leave the probabilities 1e-6 short of one: the median takes that.
            return lax.cond(found, lambda: k, lambda: search(jnp.float32(0.5), centre)[0])

        k = lax.cond(balls > 0, choose, lambda: balls)
        return [Write(start, k), Write(start + left, balls - k)], ()

    held = jnp.where(jnp.arange(plan.boxes) == 0, width - 1, 0).astype(jnp.int32)
    return loops.sequential(split, held, plan.boxes - 1)[0]


def _split_by_level(plan: Halving, key: Array) -> Array:
    """All splits of a level at once, by a race of exponential clocks: depth log N."""
    rows, width = plan.log_omega.shape
    boxes = jnp.arange(plan.boxes, dtype=jnp.int32)
    # A group of m balls has m + 1 candidates, and a box that starts no group has one.
    places = jnp.arange(plan.boxes + width - 1, dtype=jnp.int32)

    def halve(level: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        held, sizes = state
        level = level.astype(jnp.int32)
        left = sizes // 2
        stops = jnp.cumsum(held + 1, dtype=jnp.int32)
        owner = jnp.cumsum(jnp.zeros_like(places).at[stops].add(1, mode="drop"), dtype=jnp.int32)
        k = places - take(stops - held - 1, owner)
        left_row = take(_row(plan, level + 1, left), owner)
        right_row = take(_row(plan, level + 1, sizes - left), owner)
        log_odds = plan.log_omega[left_row, k] + plan.log_omega[right_row, take(held, owner) - k]
        clock = -jnp.log1p(-bits.uniform(bits.words(key, len(places), level)) * (1 - 2.0**-24))
        score = log_odds - jnp.log(clock)
        best = jnp.full(plan.boxes, -jnp.inf, jnp.float32).at[owner].max(score)
        won = jnp.zeros_like(held).at[owner].max(jnp.where(score == take(best, owner), k, 0))
        splits = sizes > 1
        partner = jnp.where(splits, boxes + left, plan.boxes)
        held = jnp.where(splits, won, held).at[partner].set(held - won, mode="drop")
        return held, jnp.where(splits, left, sizes).at[partner].set(sizes - left, mode="drop")

    first = (boxes == 0).astype(jnp.int32)
    return lax.fori_loop(0, rows // 2 - 1, halve, (first * (width - 1), first * plan.boxes))[0]
