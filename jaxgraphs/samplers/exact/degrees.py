"""Draw exact degree sequences from the balls-in-boxes model, at the same cost for every tail.

The boxes are the N nodes and the balls are their link ends, whose total is fixed. A sequence of
degrees has the weight prod w_n, where w_n is the weight of the degree n. The partition function
Omega(a, m) is the sum of that weight over all ways to put m balls in a boxes.

The boxes are split in half recursively. Of m balls in a group of a + b boxes, k fall in the first a
boxes with probability Omega(a, k) Omega(b, m - k) / Omega(a + b, m). The tables of Omega are
computed once, on the host, by `theory.boxes`.
"""

from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32, UInt32

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.loops import Iteration, Write, read, scatter, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base import checks
from jaxgraphs.base.types import Data, Word
from jaxgraphs.theory.boxes import Boxes

# Probabilities below e**-45 are dropped, since they are far below what 32 random bits resolve.
_DEPTH = 45.0
# Splits of fewer balls than this, which are nearly all splits, are looked up in a table. The size
# of the table grows as the square of this number, which must be a power of two.
_FEW = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SplitTables:
    """The tables from which the splits are drawn.

    At level l of the recursion, a group has (boxes >> l) boxes or one more, so each level has two
    rows in the tables. Only the balls that are free to move are counted: a box with m of them has
    the degree least + unit * m, and their total is called `spare`.

    Attributes:
        log_omega: for each row, log Omega as a function of the number of balls. The weights are
            first multiplied by exp(t n) and normalised, with t chosen to give the right mean
            degree. That changes the probability of no split.
        peaks: for each row, the likeliest number of balls.
        cumulative: for each row, each m below `_FEW` and each k, 2**32 - 1 times the probability
            that at most k of m balls go to the left half.
        splits: for each split, its first box, the numbers of boxes on the left and on the right,
            and its level.
        boxes: the number of boxes.
        least: the least allowed degree.
        unit: the greatest common divisor of the differences between the allowed degrees.
    """

    log_omega: Float32[Data, "2*levels spare+1"]
    peaks: Int32[Data, " 2*levels"]
    cumulative: UInt32[Data, " 2*levels*_FEW*_FEW"]
    splits: Int32[Data, "boxes-1 4"]
    boxes: int = field(metadata={"static": True})
    least: int = field(metadata={"static": True})
    unit: int = field(metadata={"static": True})


def _cumulative(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return one row of `SplitTables.cumulative`, from log Omega of the two halves."""
    left, right = (np.append(row, np.full(_FEW, -np.inf))[:_FEW] for row in (left, right))
    balls, k = np.indices((_FEW, _FEW))
    logs = np.where(k <= balls, left[k] + right[balls - k], -np.inf)
    # `initial` and the maximum with 1 avoid NaN for a number of balls that cannot occur.
    sums = np.exp(logs - logs.max(axis=1, keepdims=True, initial=-1e300)).cumsum(axis=1)
    return np.round(sums / np.maximum(sums[:, -1:], 1) * (2**32 - 1)).astype(np.uint32)


def split_tables(log_weights: np.ndarray, boxes: int, balls: int) -> SplitTables:
    """Build the tables for drawing `boxes` degrees that add up to `balls`.

    `log_weights` holds log w_n for each degree n.
    """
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
    return SplitTables(table, peaks, cumulative.ravel(), every, boxes, omega.least, omega.unit)


def draw_degrees(tables: SplitTables, key: Array) -> Array:
    """Draw one degree sequence."""
    return tables.least + tables.unit * _split(tables, key)


def _row(tables: SplitTables, level: Word, size: Array) -> Array:
    """Return the row of the tables for a group of `size` boxes at this level."""
    return 2 * level + size - (jnp.int32(tables.boxes) >> level)


def _look_up(tables: SplitTables, row: Array, balls: Array, word: Array) -> Array:
    """Draw how many of a few balls go left, by binary search for a random `word` in the table."""
    start, k = (row * _FEW + balls) * _FEW, jnp.int32(0)
    # The last entry of a distribution is 2**32 - 1, and must exceed every word.
    word = jnp.minimum(word, np.uint32(2**32 - 2))
    for power in reversed(range((_FEW - 1).bit_length())):
        k += (read(tables.cumulative, start + k + (2**power - 1)) <= word).astype(
            jnp.int32
        ) << power
    return k


def _search(
    tables: SplitTables, rows: list[Array], balls: Array, uniform: Array
) -> tuple[Array, Array]:
    """Draw how many balls go left, by inverting the distribution term by term.

    `rows` are those of the group and of its two halves. With a heavy tail, one half is likely to
    hold its usual number of balls, and the other half all the rest. So the terms are taken outwards
    from those two centres in turn, which keeps the search short in every phase.

    Returns the number, and whether the terms added up to `uniform` before they ran out.
    """

    def log_omega(row: Array, balls: Array) -> Array:
        at = (row.astype(jnp.uint32), balls.astype(jnp.uint32))
        return lax.dynamic_slice(tables.log_omega, at, (1, 1), allow_negative_indices=False)[0, 0]

    whole, usual = log_omega(rows[0], balls), read(tables.peaks, rows[1])

    def candidate(turn: Array) -> Array:
        """Return the k tried at a turn. Even turns count the left half, and odd turns the right.

        Each half tries the `span` counts at which it has the smaller share, and a tie goes to the
        left. It starts at its usual count and goes on by the offsets -1, 1, -2, 2, ..., wrapping
        around within that range. So every k is tried exactly once.
        """
        span = (balls + 2 - (turn & 1)) >> 1
        value = jnp.minimum(usual, span - 1) + ((turn >> 2) ^ -(turn >> 1 & 1))
        value += jnp.where(value < 0, span, jnp.where(value >= span, -span, 0))
        return jnp.where(turn & 1 == 1, balls - value, value)

    def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, remaining, lost = state
        k = candidate(turn)
        # Kahan summation is needed because each of a million terms can be too small to change a
        # float32.
        term = jnp.exp(log_omega(rows[1], k) + log_omega(rows[2], balls - k) - whole)
        after = remaining - (term + lost)
        return turn + 1, after, (term + lost) - (remaining - after)

    turn, remaining, _ = lax.while_loop(
        lambda state: (state[1] > 0) & (state[0] <= balls),
        look,
        (jnp.int32(0), uniform, jnp.float32(0)),
    )
    return candidate(turn - 1), remaining <= 0


def _split_sequentially(tables: SplitTables, key: Array) -> Array:
    """Return the balls in each box, making one split at a time, in O(N) steps in all."""
    words = bits.words(key, max(tables.boxes - 1, 1))
    splits = tables.splits.ravel()

    def split(number: Array, held: Array, carry: tuple) -> Iteration:
        start, left, right, level = (read(splits, 4 * number + column) for column in range(4))
        balls, word, row = read(held, start), read(words, number), _row(tables, level, left + right)

        def search() -> Array:
            rows = [row, _row(tables, level + 1, left), _row(tables, level + 1, right)]
            k, found = _search(tables, rows, balls, bits.uniform(word))
            # Rounding can leave the probabilities 1e-6 short of one. The median gets that share.
            return lax.cond(
                found, lambda: k, lambda: _search(tables, rows, balls, jnp.float32(0.5))[0]
            )

        k = lax.cond(balls < _FEW, lambda: _look_up(tables, row, balls, word), search)
        return [Write(start, k), Write(start + left, balls - k)], ()

    # `held` has the balls of each group at that group's first box.
    spare = tables.log_omega.shape[1] - 1
    held = jnp.where(jnp.arange(tables.boxes) == 0, spare, 0).astype(jnp.int32)
    return loops.sequential(split, held, tables.boxes - 1)[0]


def _split_by_level(tables: SplitTables, key: Array) -> Array:
    """Return the balls in each box, making all splits of a level at once, in log N rounds.

    Each possible outcome of a split gets an exponential clock whose rate is its probability, and
    the first clock to ring wins. This is the Gumbel-max trick.
    """
    rows, width = tables.log_omega.shape
    boxes = jnp.arange(tables.boxes, dtype=jnp.int32)
    # A group of m balls has m + 1 candidates, and a box that starts no group has one.
    places = jnp.arange(tables.boxes + width - 1, dtype=jnp.int32)

    def log_omega(row: Array, balls: Array) -> Array:
        return take(
            cast(Array, tables.log_omega).ravel(),
            row.astype(jnp.uint32) * width + balls.astype(jnp.uint32),
        )

    def halve(level: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # A group's numbers of balls and of boxes are stored at its first box. The candidates of all
        # groups lie end to end, and each has its group, `owner`, and its outcome `k`.
        held, sizes = state
        level = level.astype(jnp.int32)
        left = sizes // 2
        stops = loops.cumulative("sum", held + 1)
        owner = loops.cumulative("sum", loops.count(stops, len(places), rising=True))
        k = places - take(stops - held - 1, owner)
        left_row = take(_row(tables, level + 1, left), owner)
        right_row = take(_row(tables, level + 1, sizes - left), owner)
        log_odds = log_omega(left_row, k) + log_omega(right_row, take(held, owner) - k)
        # The factor keeps the uniform number below 1, so that every clock is finite.
        clock = -jnp.log1p(-bits.uniform(bits.words(key, len(places), level)) * (1 - 2.0**-24))
        score = log_odds - jnp.log(clock)
        best = scatter(
            "max", jnp.full(tables.boxes, -jnp.inf, jnp.float32), owner, score, rising=True
        )
        winners = jnp.where(score == take(best, owner), k, 0)
        won = scatter("max", jnp.zeros_like(held), owner, winners, rising=True)
        splits = sizes > 1
        partner = jnp.where(splits, boxes + left, tables.boxes)
        held = scatter("set", jnp.where(splits, won, held), partner, held - won)
        return held, scatter("set", jnp.where(splits, left, sizes), partner, sizes - left)

    first = (boxes == 0).astype(jnp.int32)
    return lax.fori_loop(0, rows // 2 - 1, halve, (first * (width - 1), first * tables.boxes))[0]


_split = ByTarget(serial=_split_sequentially, otherwise=_split_by_level)
