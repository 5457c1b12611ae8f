"""Gathers, scatters and reshapes of one graph's arrays, in the forms that suit a TPU.

A TPU stores arrays in tiles of fixed width. Under `vmap`, each of these operations must flatten its
operands. That compiles in a second if every row fills whole tiles, and in a minute if not, so the
rows are padded here. The compiler also sorts the indices of a scatter, for all chains together,
unless they are sorted already. A gather reads an array at many indices, and a scatter writes to it.
"""

import jax.numpy as jnp
from jax import Array, lax

LANES = 128  # the width of a tile, which the hardware fixes


def filled(array: Array, value: float = 0) -> Array:
    """Pad the first axis of `array` with `value`, up to a whole number of tiles."""
    widths = [(0, -len(array) % LANES), *[(0, 0)] * (array.ndim - 1)]
    return jnp.pad(array, widths, constant_values=value)


def flat(rows: Array) -> Array:
    """Return `rows.ravel()`."""
    return filled(rows).ravel()[: rows.size]


def paired(values: Array) -> Array:
    """Return `values.reshape(-1, 2)`."""
    whole = jnp.pad(values, (0, -len(values) % (2 * LANES)))
    return whole.reshape(-1, 2)[: len(values) // 2]


def take(array: Array, indices: Array) -> Array:
    """Return `array[indices]`, with the indices clamped."""
    if indices.ndim > 1:  # laid out by rows, each short row would take a whole tile
        return jnp.stack([take(array, column) for column in jnp.unstack(indices, axis=1)], axis=1)
    return filled(array).at[filled(indices)].get(mode="clip")[: len(indices)]


def running(operation: str, values: Array, reverse: bool) -> Array:
    """Return the cumulative "sum", "max" or "min" of a vector, from its end if `reverse` is set.

    It combines entries 1, 2, 4, ... places apart (Hillis and Steele, 1986), because XLA's own form
    can unroll into a million instructions.
    """
    combine = {"sum": jnp.add, "max": jnp.maximum, "min": jnp.minimum}[operation]
    places = jnp.arange(len(values), dtype=jnp.int32)[:: -1 if reverse else 1]
    for shift in (2**level for level in range(max(len(values) - 1, 0).bit_length())):
        other = jnp.roll(values, -shift if reverse else shift)
        values = jnp.where(places >= shift, combine(values, other), values)
    return values


def scatter(operation: str, target: Array, indices: Array, values: Array, rising: bool) -> Array:
    """Return `target.at[indices].add(values)`, or the same with "set", "min" or "max".

    The indices are sorted first, unless `rising` says that they already are. Those past the end are
    dropped.
    """
    # Those indices and the padding all go to one spare entry after the end, which is then cut off.
    spare = jnp.uint32(len(target))
    pairs = filled(jnp.minimum(flat(indices), spare), spare), filled(flat(values))
    indices, values = pairs if rising else lax.sort(pairs, num_keys=1, is_stable=False)
    place = filled(jnp.pad(target, (0, 1))).at[indices]
    return getattr(place, operation)(values, mode="clip", indices_are_sorted=True)[: len(target)]
