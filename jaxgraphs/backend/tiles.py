"""Gathers, scatters and reshapes of one graph's arrays, in the forms that suit a TPU.

Over many chains each of these lays its operands out flat. The compiler takes a second for that
if a row fills whole tiles, and a minute if it does not. It also sorts the indices of a scatter,
of all chains together, unless they come sorted.
"""

import jax.numpy as jnp
from jax import Array, lax

LANES = 128


def filled(array: Array, value: float = 0) -> Array:
    """Lengthened to whole tiles."""
    widths = [(0, -len(array) % LANES), *[(0, 0)] * (array.ndim - 1)]
    return jnp.pad(array, widths, constant_values=value)


def flat(rows: Array) -> Array:
    return filled(rows).ravel()[: rows.size]


def paired(values: Array) -> Array:
    whole = jnp.pad(values, (0, -len(values) % (2 * LANES)))
    return whole.reshape(-1, 2)[: len(values) // 2]


def take(array: Array, indices: Array) -> Array:
    if indices.ndim > 1:  # laid out by rows, each short row would take a whole tile
        return jnp.stack([take(array, column) for column in jnp.unstack(indices, axis=1)], axis=1)
    return filled(array).at[filled(indices)].get(mode="clip")[: len(indices)]


def running(operation: str, values: Array, reverse: bool) -> Array:
    """By doubling. XLA's own form can unroll into a million instructions."""
    combine, shift = {"sum": jnp.add, "max": jnp.maximum, "min": jnp.minimum}[operation], 1
    places = jnp.arange(len(values), dtype=jnp.int32)[:: -1 if reverse else 1]
    while shift < len(values):
        other = jnp.roll(values, -shift if reverse else shift)
        values, shift = jnp.where(places >= shift, combine(values, other), values), 2 * shift
    return values


def scatter(operation: str, target: Array, indices: Array, values: Array, rising: bool) -> Array:
    """Indices past the end are dropped."""
    spare = jnp.uint32(len(target))
    pairs = filled(jnp.minimum(flat(indices), spare), spare), filled(flat(values))
    indices, values = pairs if rising else lax.sort(pairs, num_keys=1, is_stable=False)
    place = filled(jnp.pad(target, (0, 1))).at[indices]
    return getattr(place, operation)(values, mode="clip", indices_are_sorted=True)[: len(target)]
