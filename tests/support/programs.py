"""Random JAX programs for testing the code generator, which Hypothesis can draw and shrink.

A statement picks its operands from all values made so far, so that old versions of an array are
read again after it has been written.
"""

import jax.numpy as jnp
import numpy as np
from hypothesis import strategies as st
from jax import lax

_COMMON = "add sub mul div rem max min neg eq ne lt le gt ge square sign"
_BITS = (
    "bitwise_and bitwise_or bitwise_xor bitwise_not population_count shift_left "
    "shift_right_logical shift_right_arithmetic"
)
OPERATIONS = {
    "int32": f"{_COMMON} {_BITS} abs".split(),
    "uint32": f"{_COMMON} {_BITS}".split(),
    "uint16": f"{_COMMON} {_BITS}".split(),
    "int8": f"{_COMMON} {_BITS} abs".split(),
    "float32": f"{_COMMON} abs floor ceil round sqrt is_finite".split(),
    "bool": "bitwise_and bitwise_or bitwise_xor bitwise_not eq ne lt max min".split(),
}
_UNARY = "neg square sign bitwise_not population_count abs floor ceil round sqrt is_finite".split()

_picks = st.tuples(*[st.integers(0, 255)] * 4)
scalar_programs = st.lists(
    st.tuples(st.sampled_from(list(OPERATIONS)), _picks), min_size=20, max_size=40
)


def awkward(dtype, count, rng):
    """Return `count` numbers, of which most are edge cases such as 0, the extremes and NaN."""
    if dtype == "bool":
        return rng.random(count) < 0.5
    if dtype == "float32":
        special = [0.0, 1, -1, 0.5, 2.5, -3.5, np.inf, -np.inf, np.nan, 2.0**31, -(2.0**31), 3e38]
        any_ = rng.normal(size=count) * 10.0 ** rng.integers(-3, 11, count)
    else:
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        special = [least, most, 0, 1, 2, 7, 8, 16, 31, 32, 33, max(least, -1)]
        any_ = rng.integers(least, most, count)
    return np.where(rng.random(count) < 0.6, rng.choice(special, count), any_).astype(dtype)


def run_scalars(program, *arguments):
    """Run a program of elementwise operations, and return every value that it makes."""
    values = list(arguments)
    for dtype, (which, *places) in program:
        first, second, third = (values[-1 - place % len(values)].astype(dtype) for place in places)
        names = [*OPERATIONS[dtype], "select"]
        name = names[which % len(names)]
        if name == "select":
            values.append(lax.select(third.astype(bool), first, second))
        else:
            operands = (first,) if name in _UNARY else (first, second)
            values.append(getattr(lax, name)(*operands))
    return values[len(arguments) :]


def _indices(array):
    return array[:5] % (len(array) + 8) - 4  # some are out of range


# Each operation takes the arrays a and b and the numbers i and j, and returns an array or a number.
_SIMPLE = {
    "read": lambda a, b, i, j: lax.dynamic_index_in_dim(a, i, keepdims=False),
    "sum": lambda a, b, i, j: (a ^ b).sum(dtype=jnp.int32) % 50,
    "argmax": lambda a, b, i, j: a.argmax().astype(jnp.int32),
    "write": lambda a, b, i, j: lax.dynamic_update_index_in_dim(a, j, i, 0),
    "write again": lambda a, b, i, j: lax.dynamic_update_index_in_dim(a, i + 1, j, 0),
    "copy a part": lambda a, b, i, j: lax.dynamic_update_slice(
        a, lax.dynamic_slice(b, (i,), (4,)), (j,)
    ),
    "shift": lambda a, b, i, j: a.at[1:].set(b[:-1]),
    "add": lambda a, b, i, j: a + b + i,
    "costly": lambda a, b, i, j: (a * 3 + 1 ^ b) % 47,
    "choose": lambda a, b, i, j: jnp.where(i < j, a, b),
    "reverse": lambda a, b, i, j: a[::-1],
    "transpose": lambda a, b, i, j: a.reshape(2, -1).T.ravel(),
    "product": lambda a, b, i, j: (a.reshape(2, -1).T @ b[:4].reshape(2, 2)).ravel() % 43,
    "rotate": lambda a, b, i, j: jnp.concatenate([a[3:], b[:3]]),
    "cumsum": lambda a, b, i, j: lax.cumsum(a, reverse=True) % 45,
    "gather": lambda a, b, i, j: a.at[b].get(mode="fill", fill_value=7),
    "scatter": lambda a, b, i, j: a.at[_indices(b)].add(a[-5:], mode="drop"),
    "clipped scatter": lambda a, b, i, j: a.at[_indices(a)].max(b[:5], mode="clip"),
}
array_programs = st.recursive(
    st.lists(st.tuples(st.sampled_from(list(_SIMPLE)), _picks, st.none()), min_size=2, max_size=6),
    lambda inner: st.lists(
        st.tuples(st.sampled_from(list(_SIMPLE)), _picks, st.none())
        | st.tuples(st.sampled_from(["cond", "while", "scan"]), _picks, inner),
        min_size=3,
        max_size=8,
    ),
    max_leaves=6,
)


def _block(kind, body, arrays, numbers, a, b, i, j):
    """Run the program `body` inside a "cond", a "while" or a "scan", and return its results."""

    def inner(a, b, i):
        made = run_arrays(body, [*arrays, b, a], [*numbers, i])
        return made[0][-2], made[0][-1], made[1][-1]  # with no new array, these change places

    if kind == "cond":
        return lax.cond(i < j, inner, lambda a, b, i: (a, b, j), a, b, i)
    if kind == "while":
        start = (jnp.int32(0), a, b, i)
        end = lax.while_loop(lambda s: s[0] < j % 4, lambda s: (s[0] + 1, *inner(*s[1:])), start)
        return end[1:]

    def step(carry, number):
        *after, made = inner(*carry, number)
        return tuple(after), (made, carry[0])

    (first, _), (made, earlier) = lax.scan(step, (a, b), a[:3], reverse=len(body) % 2 == 1)
    return first, earlier[1], made.sum(dtype=jnp.int32)


def run_arrays(program, arrays, numbers):
    """Run a program on arrays. Return all arrays and all numbers, in the order they were made."""
    arrays, numbers = list(arrays), list(numbers)
    for kind, places, body in program:
        pools = zip((arrays, arrays, numbers, numbers), places, strict=True)
        operands = [pool[-1 - place % min(len(pool), 4)] for pool, place in pools]
        made = (
            _block(kind, body, arrays, numbers, *operands) if body else [_SIMPLE[kind](*operands)]
        )
        for value in made:
            (arrays if value.ndim else numbers).append(value)
    return arrays, numbers
