"""Keep calls of LAPACK, of FFTs and of Python from deadlocking XLA's threads on a CPU.

XLA has one pool of threads, with one thread for each core. A call of LAPACK on a batch of matrices
runs on such a thread, hands its matrices to the same pool, and waits for them. Once every thread
waits like this, none is left to do the work. A single matrix is not handed on, so batches are
turned into loops here. A large FFT or a Python callback can also wait for the pool. Those cannot be
split, so programs that contain them must not run side by side.
"""

import functools
import math
from collections.abc import Callable

import jax
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun
from jaxtyping import PyTree

from jaxgraphs.backend import jaxprs

_LINEAR_ALGEBRA = set(
    "cholesky eig eigh geqp3 geqrf hessenberg householder_product lu ormqr qr schur svd "
    "triangular_solve tridiagonal tridiagonal_solve".split()
)


def _primitive_names(closed: ClosedJaxpr) -> set[str]:
    return {equation.primitive.name for equation in jaxprs.equations(closed)}


def uses_lapack(closed: ClosedJaxpr) -> bool:
    """Return whether the program contains linear algebra that a CPU hands to LAPACK."""
    return bool(_primitive_names(closed) & _LINEAR_ALGEBRA)


def must_run_alone(closed: ClosedJaxpr) -> bool:
    """Return whether the program contains an FFT or calls back into Python."""
    return any(
        name in ("fft", "debug_print") or "callback" in name for name in _primitive_names(closed)
    )


def _as_loop(equation: JaxprEqn) -> JaxprEqn:
    """Turn a call on a batch of matrices into a loop over them. Other equations are unchanged."""
    if equation.primitive.name not in _LINEAR_ALGEBRA:
        return equation
    types = [each.aval for each in equation.invars]
    # The last two axes are those of a matrix, and any before them run over the batch.
    batch = max((getattr(each, "shape", ()) for each in types), key=len)[:-2]
    if math.prod(batch) < 2:
        return equation

    def in_turn(depth: int, operands: tuple[Array, ...]) -> PyTree:
        if depth == 0:
            return equation.primitive.bind(*operands, **equation.params)
        return lax.map(functools.partial(in_turn, depth - 1), operands)

    (call,) = jax.make_jaxpr(jax.jit(lambda *operands: in_turn(len(batch), operands)))(*types).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def matrix_by_matrix(function: Callable[[], PyTree]) -> PyTree:
    """Return `function()`, computed with LAPACK called on one matrix at a time."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()
    results = jaxpr_as_fun(jaxprs.rewritten(closed, _as_loop))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
