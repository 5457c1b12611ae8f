"""Counter-based random numbers: a function of the key, the chain's index and the step alone.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), as in JAX.
It is spelled out here because JAX rolls it into a loop on CPUs, which does not vectorise.
"""

import enum
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Turn
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed, Word

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_Held = TypeVar("_Held", Array, np.ndarray)
Words = Word | np.ndarray


class Purpose(enum.IntEnum):
    """One key passed to two functions must still give them independent numbers."""

    DRAW = 0
    METROPOLIS = 1
    PROBES = 2
    SPINS = 3
    DECIMATION = 4
    GROWTH = 5
    START = 6
    ROUND = 7  # a fresh seed for each round of a job
    OBSERVABLE = 8


def _words(value: Words) -> Array:
    return jnp.asarray(np.uint32(value) if isinstance(value, int) else value).astype(jnp.uint32)


def _encrypt(key: _Held, first: _Held, second: _Held) -> tuple[_Held, _Held]:
    """For arrays of JAX or of NumPy."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = first + keys[0], second + keys[1]
    for group in range(5):
        for places in _ROTATIONS[group % 2]:
            left = left + right
            right = (right << places | right >> 32 - places) ^ left
        left = left + keys[(group + 1) % 3]
        right = right + (keys[(group + 2) % 3] + np.uint32(group + 1))
    return left, right


_traced_once = jax.jit(_encrypt)


def threefry(key: Seed, first: Words, second: Words) -> tuple[Array, Array]:
    """Two random words for each pair of counter words."""
    return _traced_once(key, *jnp.broadcast_arrays(_words(first), _words(second)))


@jax.jit
def _two_words(key: Array) -> Array:
    """For JAX's default key, what `jax.random.bits` gave in JAX 0.10, whatever its settings."""
    words = key if key.dtype == np.uint32 else jax.random.key_data(key)
    mixed = words[:2]
    for word in words[2:]:
        mixed = derive(mixed, word)
    left, right = threefry(mixed, 0, jnp.arange(2, dtype=jnp.uint32))
    return left ^ right


def seed(key: Key) -> Array:
    """The two words that stand for a JAX key of any kind."""
    typed = isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    legacy = getattr(key, "dtype", None) == np.uint32 and key.shape == (2,)
    if not (legacy or (typed and key.ndim == 0)):
        raise InputError(f"key must be one JAX key, such as jax.random.key(0), not {key!r:.60}.")
    return _two_words(key)


def derive(key: Seed, first: Words, second: Words = 0) -> Array:
    """A new key. `derive(seed, chain, purpose)` is the key of one chain."""
    # Both words in one operation: as two scalars, JAX 0.12 takes half a second to compile them.
    left, right = threefry(key, jnp.broadcast_to(_words(first), 2), second)
    return lax.optimization_barrier(jnp.where(np.array([True, False]), left, right))


def round_seed(seed: Seed, number: int) -> Seed:
    """`derive(seed, number, Purpose.ROUND)`, on the host, where it needs no compilation."""
    counters = np.array([[number], [Purpose.ROUND]], np.uint32)
    return np.concatenate(_encrypt(np.asarray(seed)[:, None], *counters))


def on_host(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(np.asarray(seed))


def words(key: Seed, count: int, stream: Words = 0) -> Array:
    return threefry(key, jnp.arange(count, dtype=jnp.uint32), stream)[0]


def uniform(word: Array) -> Array:
    """Uniform in (0, 1]. Near 0 it has steps of 2**-32, so that small probabilities count."""
    return (word.astype(jnp.float32) + np.float32(0.5)) * np.float32(2.0**-32)


def high_word(first: Array, second: Array | np.uint32) -> Array:
    """Of the 64-bit product, by halves: `lax.mulhi` does not compile under `shard_map`."""
    high, low = first >> 16, first & 0xFFFF
    middle = high * (second & 0xFFFF) + (low * (second & 0xFFFF) >> 16)
    if isinstance(second, np.uint32) and second < 2**16:
        return middle >> 16
    return high * (second >> 16) + (middle >> 16) + ((middle & 0xFFFF) + low * (second >> 16) >> 16)


def below(word: Array, span: Word) -> tuple[Array, Array]:
    """An integer below `span`, and the word's unused part (Lemire's multiplication)."""
    factor = span if isinstance(span, Array) else np.uint32(span)
    return high_word(word, factor), word * factor


def is_fair(unused: Array, span: Word) -> Array:
    """False for the 2**32 mod span words whose removal makes `below` exactly uniform."""
    if isinstance(span, Array):  # the remainder is below the span, so it seldom need be found
        spare = loops.when(unused < span, lambda: lax.rem(-span, span), jnp.uint32(0))
        return (unused >= spare) & (span > 0)
    return unused >= np.uint32(2**32 % int(span))


def integers(key: Seed, spans: Array, stream: int = 0) -> Array:
    """An integer below each span, from 64 bits: the relative bias is under span / 2**64."""
    spans = spans.astype(jnp.uint32)
    high, low = threefry(key, jnp.arange(len(spans), dtype=jnp.uint32), _words(stream))
    fraction = high * spans
    carry = fraction + high_word(low, spans) < fraction
    return high_word(high, spans) + carry.astype(jnp.uint32)


def _shuffle_by_sorting(key: Seed, values: Array) -> Array:
    places = jnp.arange(len(values), dtype=jnp.uint32)
    return lax.sort((*threefry(key, places, 0), values), num_keys=2, is_stable=False)[2]


def _fisher_yates(key: Seed, values: Array) -> Array:
    partners = integers(key, jnp.arange(len(values), dtype=jnp.uint32) + 1)

    def exchange(place: Array, memory: Array, carry: tuple) -> Turn:
        partner = loops.read(partners, place)
        return [
            loops.Write(place, loops.read(memory, partner)),
            loops.Write(partner, loops.read(memory, place)),
        ], ()

    return loops.sequential(exchange, values, len(values))[0]


shuffle = ByTarget(serial=_fisher_yates, otherwise=_shuffle_by_sorting)  # a uniform permutation
