"""Counter-based random numbers, which depend only on the key, the chain's index and the step.

A chain therefore gets the same numbers however the chains are divided among devices and calls. The
generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), as in JAX. It is
written out here because on a CPU JAX compiles it to a loop, which does not vectorise. Integers in a
range come from the multiplication method of Lemire (2019).

A "word" is a uint32. A "seed" is an array of two words, which serves as Threefry's key, and so is
named `key` in most functions here. Only `seed` and `_two_words` take a JAX random key.
"""

import enum
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration
from jaxgraphs.backend.targets import ByTarget, is_traced_for
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed, Word

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))  # fixed by the definition of Threefry-2x32
_AnyArray = TypeVar("_AnyArray", Array, np.ndarray)
Words = Word | np.ndarray


class Purpose(enum.IntEnum):
    """Labels for random streams, so that one key gives independent numbers to each function."""

    DRAW = 0
    METROPOLIS = 1
    PROBES = 2
    SPINS = 3
    DECIMATION = 4
    GROWTH = 5
    START = 6
    ROUND = 7  # a fresh seed for each round of a job
    OBSERVABLE = 8
    NOISE = 9


def _as_words(value: Words) -> Array:
    return jnp.asarray(np.uint32(value) if isinstance(value, int) else value).astype(jnp.uint32)


def _encrypt(key: _AnyArray, first: _AnyArray, second: _AnyArray) -> tuple[_AnyArray, _AnyArray]:
    """Apply Threefry to the counter words `first` and `second`, as JAX or as NumPy arrays."""
    # The constant belongs to Threefry's definition. The key is added in after every four rounds.
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = first + keys[0], second + keys[1]
    for group in range(5):
        for shift in _ROTATIONS[group % 2]:
            left = left + right
            right = (right << shift | right >> 32 - shift) ^ left
        left = left + keys[(group + 1) % 3]
        right = right + (keys[(group + 2) % 3] + np.uint32(group + 1))
    return left, right


# `jit` lets all calls share one trace. The name "_encrypt" enters stored fingerprints.
_jitted_encrypt = jax.jit(_encrypt)


def threefry(key: Seed, first: Words, second: Words) -> tuple[Array, Array]:
    """Return two random words for each pair of counter words."""
    return _jitted_encrypt(key, *jnp.broadcast_arrays(_as_words(first), _as_words(second)))


@jax.jit
def _two_words(key: Array) -> Array:
    """Hash the data of a key into two words, in a way that no setting of JAX affects.

    For JAX's default kind of key, these are the words that `jax.random.bits` gave in JAX 0.10.
    """
    words = key if key.dtype == np.uint32 else jax.random.key_data(key)
    mixed = words[:2]
    for word in words[2:]:
        mixed = derive(mixed, word)
    left, right = threefry(mixed, 0, jnp.arange(2, dtype=jnp.uint32))
    return left ^ right


def seed(key: Key) -> Array:
    """Return the two words that stand for a JAX key of any kind."""
    typed = isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    legacy = getattr(key, "dtype", None) == np.uint32 and key.shape == (2,)
    if not (legacy or (typed and key.ndim == 0)):
        raise InputError(f"key must be one JAX key, such as jax.random.key(0), not {key!r:.60}.")
    return _two_words(key)


def derive(key: Seed, first: Words, second: Words = 0) -> Array:
    """Return a seed that is independent for each pair of integers `first` and `second`.

    For example, `derive(seed, chain, purpose)` is the seed of one chain for one `Purpose`.
    """
    # Both words in one operation: as two scalars, JAX 0.12 takes half a second to compile them.
    left, right = threefry(key, jnp.broadcast_to(_as_words(first), 2), second)
    return lax.optimization_barrier(jnp.where(np.array([True, False]), left, right))


def round_seed(seed: Seed, number: int) -> Seed:
    """Return `derive(seed, number, Purpose.ROUND)`, computed in NumPy to avoid a compilation."""
    counters = np.array([[number], [Purpose.ROUND]], np.uint32)
    return np.concatenate(_encrypt(np.asarray(seed)[:, None], *counters))


def numpy_generator(seed: Seed) -> np.random.Generator:
    """Return a NumPy generator that is seeded with `seed`."""
    return np.random.default_rng(np.asarray(seed))


def words(key: Seed, count: int, stream: Words = 0) -> Array:
    """Return `count` random words. Each value of `stream` gives independent ones."""
    return threefry(key, jnp.arange(count, dtype=jnp.uint32), stream)[0]


def uniform(word: Array) -> Array:
    """Turn a random word into a float in (0, 1]. Steps of 2**-32 near 0 resolve rare events."""
    return (word.astype(jnp.float32) + np.float32(0.5)) * np.float32(2.0**-32)


def high_word(first: Array, second: Array | np.uint32) -> Array:
    """Return the upper 32 bits of the 64-bit product of two words.

    It multiplies 16-bit halves, because `lax.mulhi` does not compile under `shard_map`. A fused
    kernel for a CPU has no such fault, and there the whole product is quicker for single words.
    """
    if is_traced_for("core") and not jnp.ndim(first):
        return lax.mulhi(first, _as_words(second))
    high, low = first >> 16, first & 0xFFFF
    middle = high * (second & 0xFFFF) + (low * (second & 0xFFFF) >> 16)
    if isinstance(second, np.uint32) and second < 2**16:
        return middle >> 16
    return high * (second >> 16) + (middle >> 16) + ((middle & 0xFFFF) + low * (second >> 16) >> 16)


def below(word: Array, span: Word) -> tuple[Array, Array]:
    """Turn a random word into an integer in [0, `span`), and also return the word's unused part.

    These are the upper and the lower 32 bits of the product `word * span`. Use `is_fair` to remove
    the slight bias.
    """
    factor = span if isinstance(span, Array) else np.uint32(span)
    return high_word(word, factor), word * factor


def is_fair(unused: Array, span: Word) -> Array:
    """Return whether a result of `below` may be kept, given the unused part of its word.

    It is false for 2**32 mod `span` of the words. Rejecting those makes `below` exactly uniform.
    """
    if isinstance(span, Array):
        # In uint32, -span is 2**32 - span, so `rem` gives 2**32 mod span. That is below the span,
        # so the division matters only in the rare case that `unused` is too.
        rejected = loops.when(unused < span, lambda: lax.rem(-span, span), jnp.uint32(0))
        return (unused >= rejected) & (span > 0)
    return unused >= np.uint32(2**32 % int(span))


def integers(key: Seed, spans: Array, stream: int = 0) -> Array:
    """Return an integer below each span. Each uses 64 bits, for a bias under span / 2**64."""
    spans = spans.astype(jnp.uint32)
    high, low = threefry(key, jnp.arange(len(spans), dtype=jnp.uint32), _as_words(stream))
    # The result is the top word of the 96-bit product (high * 2**32 + low) * span. The middle word
    # carries into it if its sum wraps around.
    fraction = high * spans
    carry = fraction + high_word(low, spans) < fraction
    return high_word(high, spans) + carry.astype(jnp.uint32)


def _shuffle_by_sorting(key: Seed, values: Array, firsts: Array | None = None) -> Array:
    """Permute `values` by sorting them on random keys of 64 bits."""
    places = jnp.arange(len(values), dtype=jnp.uint32)
    keys = (*(() if firsts is None else (firsts,)), *threefry(key, places, 0))
    return lax.sort((*keys, values), num_keys=len(keys), is_stable=False)[-1]


def _fisher_yates(key: Seed, values: Array, firsts: Array | int = 0) -> Array:
    """Permute `values` by the Fisher-Yates shuffle, which swaps entry i with one of 0, ..., i."""
    partners = firsts + integers(key, jnp.arange(len(values), dtype=jnp.uint32) + 1 - firsts)

    def exchange(place: Array, memory: Array, carry: tuple) -> Iteration:
        partner = loops.read(partners, place)
        return [
            loops.Write(place, loops.read(memory, partner)),
            loops.Write(partner, loops.read(memory, place)),
        ], ()

    return loops.sequential(exchange, values, len(values))[0]


# `shuffle(key, values)` returns the values in a uniformly random order. A third argument may
# give for each place the first of its group of consecutive places, within which its value stays.
shuffle = ByTarget(serial=_fisher_yates, otherwise=_shuffle_by_sorting)
