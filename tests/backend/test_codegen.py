"""Generated C++ functions must give the same results as JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import programs
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.scipy import special

from jaxgraphs.backend import codegen, rounding, targets
from jaxgraphs.backend.codegen.writer import Writer
from jaxgraphs.backend.fused import cpu


def generate(function, *rows):
    """Return the C++ function for one row of the arguments, and the shapes of its results."""
    jaxpr = jax.make_jaxpr(function)(*(row[0] for row in rows))
    return codegen.generate_function(jaxpr), jaxpr.out_avals


def run_generated(function, *rows):
    """Run `function` as C++ on each row, and check that it leaves its arguments unchanged."""
    generated, shapes = generate(function, *rows)
    results = [np.empty((len(rows[0]), *each.shape), each.dtype) for each in shapes]
    before = [row.copy() for row in rows]
    cpu.Compiled(generated, [True] * len(rows)).fill(results, rows)
    np.testing.assert_equal(rows, before)
    return results


def assert_agrees(function, *rows, rtol=0):
    # One operation at a time: compiled whole, XLA itself shifts an array wrongly in place.
    with jax.disable_jit():
        each = [
            jax.tree.leaves(function(*map(jnp.asarray, row))) for row in zip(*rows, strict=True)
        ]
    expected = [np.stack(column) for column in zip(*each, strict=True)]
    for found, wanted in zip(run_generated(function, *rows), expected, strict=True):
        assert (found.dtype, found.shape) == (wanted.dtype, wanted.shape)
        np.testing.assert_allclose(found, wanted, rtol=rtol, atol=rtol / 100)


@pytest.mark.long
@given(programs.scalar_programs)
def test_random_scalar_programs(program):
    rng = np.random.default_rng(0)
    rows = [programs.awkward(dtype, 256, rng) for dtype in list(programs.OPERATIONS) * 2]
    found = run_generated(lambda *given: programs.run_scalars(program, *given), *rows)
    # One operation at a time, so that XLA fuses no product with a sum.
    expected = programs.run_scalars(program, *map(jnp.asarray, rows))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def array_case(program, length):
    """Return a random program as a function, followed by six rows of each of its arguments."""

    def function(a, b, i, j):
        arrays, numbers = programs.run_arrays(program, [a + 1, b], [i, j])
        return arrays[-2:], numbers[-2:]

    rng = np.random.default_rng(0)
    shapes = [(6, length), (6, length), 6, 6]
    return function, *(rng.integers(-4, length + 4, shape, np.int32) for shape in shapes)


@pytest.mark.slow
@settings(max_examples=60)
@given(programs.array_programs, st.sampled_from([6, 40]))  # in registers, and in the workspace
def test_random_programs_that_write_branch_and_loop(program, length):
    assert_agrees(*array_case(program, length))


def test_a_stale_read_would_be_noticed(monkeypatch):
    stale = [("rotate", (0, 0, 0, 0), None), ("write", (0, 0, 0, 1), None)]
    stale.append(("add", (0, 1, 0, 0), None))  # reads the array from after and before the write
    assert_agrees(*array_case(stale, 40))
    monkeypatch.setattr(
        Writer, "claim", lambda self, value, *_: value.buffer or self.copies([value])[0]
    )
    with pytest.raises(AssertionError, match="Not equal"):
        assert_agrees(*array_case(stale, 40))


def test_a_loop_writes_in_place():
    def count(indices):
        def step(turn, tally):
            return lax.cond(turn % 3 > 0, lambda t: t.at[indices[turn]].add(1), lambda t: t, tally)

        return lax.fori_loop(0, 100, step, jnp.zeros(1024, jnp.int32))

    rows = np.random.default_rng(0).integers(0, 1024, (1, 1024), np.int32)
    assert generate(count, rows)[0].workspace == 4096
    assert_agrees(count, rows)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["int32", "uint32", "int16", "uint16"])
def test_every_index_stays_in_range(dtype):
    def touch(table, at):
        modes = ("clip", "fill")
        return (
            lax.dynamic_slice(table, (at[0], at[1]), (2, 3)),
            lax.dynamic_update_slice(table, -table[:2, :2], (at[2], at[3])),
            [table.at[at, at[::-1]].get(mode=mode) for mode in modes],
            [table.at[at].add(1, mode=mode) for mode in modes],
        )

    indices = programs.awkward(dtype, 240, np.random.default_rng(0)).reshape(-1, 4)
    assert_agrees(touch, np.arange(60 * 90, dtype=np.int32).reshape(60, 9, 10), indices)


@pytest.mark.slow
def test_operations_on_whole_arrays():
    table = np.arange(12, dtype=np.float32).reshape(3, 4)

    def function(x):
        return (
            [f(x, axis=a) for f in (jnp.sum, jnp.max, jnp.argmin, jnp.prod) for a in (0, None)],
            [f(x, axis=1) for f in (lax.cummax, lax.cumsum, lax.cumprod, jnp.mean, jnp.std)],
            [(x > 0).all(axis=0), (x > 2).any(), jnp.where(x > 1, jnp.nan, x).argmax()],
            [jnp.pad(x, ((1, 2), (0, 3))), lax.pad(x, 5.0, ((0, 0, 1), (1, 0, 2))), x[::2, 1::2]],
            [jnp.stack([x, table], axis=1), jnp.split(x, [1], axis=1), jnp.unstack(x), x.T[:0]],
            [
                jnp.tile(x, (2, 3)),
                jnp.roll(x, 5),
                jnp.tril(x),
                (2 * x).reshape(2, 6),
                x[:, None] * x,
            ],
            [jnp.take_along_axis(x, x.argmax(axis=1, keepdims=True), 1), x.at[:, 1].mul(x[:, 0])],
            [jnp.bincount((x > 0).sum(axis=0), length=4), jnp.searchsorted(table.ravel(), x[0, 0])],
            [x @ x.T, x[0] @ x[1], jnp.einsum("ij,ikj->kj", x, x[:, None] + x[:2])],
            [jnp.diag(x[:, :3]), jnp.trace(x)],
            [lax.switch(x[0].argmax(), [jnp.sin, jnp.cos, jnp.tanh], x), jnp.clip(x, -1, 0.5)],
        )

    assert_agrees(function, np.random.default_rng(0).normal(size=(8, 3, 4)).astype("f"), rtol=1e-4)


@pytest.mark.slow
def test_functions_of_floats():
    def function(x, y):
        logs = jnp.log(x), jnp.log1p(x), jnp.logaddexp(x, y), jax.nn.sigmoid(x), lax.rsqrt(x)
        return (
            *logs,
            jnp.exp(x),
            x**y,
            x**3,
            x**-2,
            x / 7,
            lax.lt_to_p.bind(x, y),
            lax.le_to_p.bind(x, y),
            lax.clamp(-1.0, x, y),
        )

    rng = np.random.default_rng(0)
    rows = [programs.awkward("float32", 4096, rng)[None] for _ in "xy"]
    assert_agrees(function, *rows, rtol=2e-6)


@pytest.mark.slow
def test_elementary_functions_at_awkward_numbers():
    names = "arccos arccosh arcsin arcsinh arctan arctanh cbrt cosh exp2 expm1 log2 log10 sinh tan"
    rng = np.random.default_rng(0)
    x, y = (programs.awkward("float32", 4096, rng)[None] for _ in "xy")

    def function(library, x, y):
        return [getattr(library, name)(x) for name in names.split()] + [library.arctan2(x, y)]

    with np.errstate(all="ignore"):
        expected = np.float32(function(np, x.astype(float), y.astype(float)))
    found = run_generated(lambda x, y: function(jnp, x, y), x, y)
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-37)


SPECIAL = {  # each function's name in both libraries, and the range of each argument
    "erf": [(-6, 6)],
    "erfc": [(-6, 9)],
    "erfinv": [(-1, 1)],
    "gammaln": [(-20, 500)],
    "digamma": [(-20, 500)],
    "i0e": [(-60, 60)],
    "i1e": [(-60, 60)],
    "zeta": [(1.01, 12), (0.1, 60)],
    "gammainc": [(0.1, 80), (0, 120)],
    "gammaincc": [(0.1, 80), (0, 120)],
    "betainc": [(0.1, 60), (0.1, 60), (0, 1)],
}


@pytest.mark.parametrize("name", SPECIAL)
def test_special_functions(name):
    rng = np.random.default_rng(0)
    rows = [rng.uniform(*bounds, (1, 2000)).astype("f") for bounds in SPECIAL[name]]
    expected = getattr(scipy.special, name)(*(row.astype(float) for row in rows))
    (found,) = run_generated(getattr(special, name), *rows)
    np.testing.assert_allclose(found, expected, rtol=3e-7, atol=1e-37)


def test_polygamma_and_functions_of_bits():
    rng = np.random.default_rng(0)
    order, x = rng.integers(0, 6, (1, 500), np.int32), rng.uniform(0.1, 50, (1, 500)).astype("f")
    (found,) = run_generated(special.polygamma, order, x)
    np.testing.assert_allclose(found, scipy.special.polygamma(order, x.astype(float)), rtol=3e-7)
    words = [programs.awkward(dtype, 256, rng)[None] for dtype in ("int32", "uint16")]
    assert_agrees(lambda a, b, x: (lax.clz(a), lax.clz(b), jnp.nextafter(x, 3.0)), *words, x)


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 2, 7, 100])
def test_sorting(length):
    def function(x, n):
        return (
            [jnp.sort(x, axis=a) for a in (0, 1)],
            [jnp.argsort(n, descending=d) for d in (False, True)],  # ties keep their order
            [jnp.lexsort((x[0], n[0])), lax.top_k(n, min(length, 3)), lax.top_k(x[0], 1)],
            [jnp.median(n), jnp.unique(n, size=4), jnp.partition(n[0], length // 2)],
        )

    rng = np.random.default_rng(0)
    x = programs.awkward("float32", 36 * length, rng).reshape(12, 3, length)
    assert_agrees(function, x, rng.integers(-3, 4, x.shape, np.int32))


def test_a_batch_of_loops_of_different_lengths():
    doubled = jax.vmap(lambda x: lax.while_loop(lambda x: x < 50, lambda x: 2 * x + 1, x))
    assert_agrees(doubled, np.arange(60, dtype=np.int32).reshape(6, 10))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lax.cumlogsumexp, "cumlogsumexp"),
        (lambda x: jnp.tile(x, 2**15) @ jnp.tile(x, 2**15), "dot_general"),
        (lambda x: x.astype(jnp.bfloat16), "bfloat16"),
        (lambda x: x * 1j, "complex64"),
        (lambda x: jax.debug.print("{}", x) or x, "side effect"),
        (lambda x: lax.pad(x, 0.0, [(-1, 0, 0)]), "negative padding"),
        (lambda x: x.at[1].apply(jnp.sin), "function of its own"),
    ],
)
def test_unsupported_operations_are_refused(function, cause):
    with pytest.raises(codegen.UnsupportedPrimitive, match=cause):
        generate(function, np.ones((1, 4), np.float32))


def test_the_logarithm_is_accurate_and_the_same_in_every_schedule():
    patterns = np.arange(*np.array([2.0**-33, 2.0**40], np.float32).view(np.int32), 601)
    numbers = patterns.astype(np.int32).view(np.float32)[:1_000_000].reshape(1000, -1)
    with targets.target(targets.Target.CORE):
        (found,) = run_generated(rounding.log, numbers)
    exact = np.log(numbers.astype(float))
    assert (np.abs(found - exact) <= 1.5 * np.spacing(np.abs(found))).all()
    assert (found == rounding.log(numbers)).all()


@pytest.mark.parametrize("links", [1, 2, 45])
def test_reductions_over_the_ends_of_links(links):
    def function(ends):
        places = jnp.arange(2 * links).reshape(links, 2)
        side = lax.broadcasted_iota(int, ends.shape, 1)
        weighted = [ends * places, ends * side, ends * ends[::-1, ::-1], ends * ends[:, :1]]
        return [each.sum() for each in weighted], (ends < 9).sum(), (ends - places).max()

    assert_agrees(function, np.random.default_rng(0).integers(0, 30, (4, links, 2), np.int32))
