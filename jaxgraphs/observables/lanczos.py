"""The least eigenvalue of a positive definite matrix, from its products with vectors.

The method is that of Lanczos (1950). It reduces the matrix to a tridiagonal one T, which gains a
row at each step, and whose least eigenvalue falls towards the true one. As in conjugate gradients
(Hestenes and Stiefel, 1952), T is held as the product of a bidiagonal matrix and its transpose.
That keeps the relative accuracy of small eigenvalues.

A small change between steps does not prove convergence, so a different test is used (van
Dorsselaer, Hochstenbach and van der Vorst, 2001). The steps define orthonormal polynomials p_j. Let
x lie below all eigenvalues of T. Then an eigenvector whose eigenvalue is below x has a squared
overlap with the start vector of at most 1 / sum p_j(x)**2. The steps end once that is less than the
overlap that the wanted eigenvector is assumed to have.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Write, read
from jaxgraphs.observables.multisection import narrowed_to

# The next vector is mere rounding if its squared norm is below this share of the matrix's scale.
# The vectors so far then span an invariant subspace, and T has its exact eigenvalues.
_EXHAUSTED = 1e-12
_FIRST_STEPS = 4  # before the first test of convergence. After n steps, n / 8 + 4 more follow.
_PASSES = 6  # over T, which find its least eigenvalue to about 2e-6


class Problem(NamedTuple):
    """A symmetric matrix that is positive definite on the vectors that `project` returns."""

    multiply: Callable[[Array], Array]
    project: Callable[[Array], Array]
    start: Array
    least_overlap: float  # assumed, of the unit start vector with the eigenvector, squared
    bounds: tuple[Array | float, Array | float]  # between which the eigenvalue lies
    tolerance: Callable[[Array], Array]  # the error that is allowed, given the eigenvalue
    most_steps: int


class _State(NamedTuple):
    steps: Array
    vector: Array  # the latest Lanczos vector, of norm 1
    direction: Array  # the latest conjugate direction, times the latest off-diagonal entry
    squares: Array  # [a0**2, b0**2, a1**2, ...] for the bidiagonal matrix of diagonal a
    is_exhausted: Array


def _step(problem: Problem, state: _State) -> _State:
    direction = problem.project(state.vector - state.direction)
    image = problem.multiply(direction)
    diagonal = (direction * image).sum()
    # This is the next vector, times the two new entries of the bidiagonal matrix.
    residual = problem.project(image - diagonal * state.vector)
    square = (residual * residual).sum()
    writes = [Write(2 * state.steps, diagonal), Write(2 * state.steps + 1, square / diagonal)]
    norm = jnp.sqrt(jnp.maximum(square, 1e-36))
    return _State(
        state.steps + 1,
        residual * (1 / norm),
        direction * (norm / diagonal),
        loops.apply(state.squares, writes),
        square <= _EXHAUSTED * diagonal * problem.bounds[1],
    )


def _factorised(state: _State, levels: Array) -> tuple[Array, Array]:
    """Return whether each level x is below all eigenvalues of T, and if so the sum of p_j(x)**2.

    It is below them if all pivots of T - x are positive. Those come from the stationary qd
    transform (Dhillon and Parlett, 2004), which needs no entry of T itself.
    """

    def row(place: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        shift, least, term, total = carry
        diagonal, beside = read(state.squares, 2 * place), read(state.squares, 2 * place + 1)
        pivot = diagonal + shift
        term = jnp.minimum(term * (pivot / diagonal) * (pivot / beside), 1e30)
        shift = beside * shift / jnp.maximum(pivot, 1e-9 * diagonal) - levels
        return jnp.maximum(shift, -1e30), jnp.minimum(least, pivot), term, total + term

    ones = jnp.ones_like(levels)
    _, least, _, total = lax.fori_loop(jnp.uint32(0), state.steps, row, (-levels, ones, ones, ones))
    return least > 0, total


def least_eigenvalue(problem: Problem) -> Array:
    """Return the least eigenvalue, or NaN if `problem.most_steps` steps do not prove it."""

    def extend(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        stop = jnp.minimum(carry[0].steps * 9 // 8 + _FIRST_STEPS, problem.most_steps)
        state = lax.while_loop(
            lambda state: (state.steps < stop) & ~state.is_exhausted,
            lambda state: _step(problem, state),
            carry[0],
        )
        value = narrowed_to(lambda levels: _factorised(state, levels)[0], *problem.bounds, _PASSES)
        total = _factorised(state, value - problem.tolerance(value))[1]
        is_proved = state.is_exhausted | (total * problem.least_overlap > 1)
        return state, jnp.where(is_proved, value, jnp.nan)

    def goes_on(carry: tuple[_State, Array]) -> Array:
        state, value = carry
        return jnp.isnan(value) & (state.steps < problem.most_steps) & ~state.is_exhausted

    start = problem.project(problem.start)
    first = _State(
        jnp.uint32(0),
        start / jnp.sqrt((start * start).sum()),
        jnp.zeros_like(start),
        jnp.zeros(2 * problem.most_steps, jnp.float32),
        jnp.array(False),
    )
    return lax.while_loop(goes_on, extend, (first, jnp.float32(jnp.nan)))[1]
