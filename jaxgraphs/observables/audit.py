"""What the program of a user's function shows: overflows, random numbers, absent links."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import PyTree

from jaxgraphs.graphs.batch import Graphs

_GROWING = "add sub mul square integer_pow reduce_sum reduce_prod cumsum cumprod".split()


def _in_floats(equation: JaxprEqn, given: list[Array]) -> Array | None:
    """The result of an operation that can outgrow an integer, worked out in floats."""
    name, parameters = equation.primitive.name, equation.params
    if name == "convert_element_type" and given[0].dtype.kind == "f":
        return given[0].astype(jnp.promote_types(given[0].dtype, jnp.float32))
    if name not in (*_GROWING, "dot_general", "scatter-add"):
        return None
    floats = [value.astype(jnp.float32) for value in given]
    if name == "dot_general":
        return jax.lax.dot_general(floats[0], floats[1], parameters["dimension_numbers"])
    if name == "scatter-add":
        numbers, mode = parameters["dimension_numbers"], parameters["mode"]
        return jax.lax.scatter_add(floats[0], given[1], floats[2], numbers, mode=mode)
    return equation.primitive.bind(*floats, **parameters)


def _evaluate(closed: ClosedJaxpr, arguments: list[Array], overflows: list[Array]) -> list[Array]:
    """As JAX would. Loops and branches are run whole, and not looked into."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return known[atom] if _is_variable(atom) else np.asarray(atom.val, atom.aval.dtype)

    for equation in jaxpr.eqns:
        given = [read(atom) for atom in equation.invars]
        if equation.primitive.name in ("jit", "pjit") and not _is_ours(equation):
            results = _evaluate(equation.params["jaxpr"], given, overflows)
        else:
            alone = jaxpr.replace(
                constvars=[],
                invars=list({a: 0 for a in equation.invars if _is_variable(a)}),
                outvars=equation.outvars,
                eqns=[equation],
                debug_info=jaxpr.debug_info._replace(arg_names=None, result_paths=None),
            )
            results = jax.core.eval_jaxpr(alone, [], *map(read, alone.invars))
            dtype = results[0].dtype if results else None
            signed = isinstance(dtype, np.dtype) and dtype.kind == "i"
            if signed and (true := _in_floats(equation, given)) is not None:
                overflows.append((jnp.abs(true) > (1 + 1e-6) * np.iinfo(dtype).max).any())
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _is_variable(atom: Var | Literal) -> bool:
    return not isinstance(atom, Literal)


def _is_ours(equation: JaxprEqn) -> bool:
    return equation.params["name"] == "many"  # `devices.over_chains`, under a trace


def guarded(function: Callable[..., Array], *arguments: PyTree) -> tuple[Array, Array]:
    """The function's value, and whether a signed integer overflowed on the way to it."""
    overflows = [jnp.bool_(False)]
    closed = jax.make_jaxpr(function)(*arguments)
    (value,) = _evaluate(closed, jax.tree.leaves(arguments), overflows)
    return jnp.asarray(value), jnp.stack(overflows).any()


def draws_random_numbers(function: Callable[..., Array], *arguments: PyTree) -> bool:
    """Whether `jax.random` has a part in the function's value."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return "random_" in str(jaxpr) and "random_" in str(dce_jaxpr(jaxpr, [True])[0])


def _readers(jaxpr: Jaxpr, variable: Var) -> Iterator[str]:
    """The names of the operations that read `variable`, in the user's calls of `jit` too."""
    for equation in jaxpr.eqns:
        for place in (place for place, atom in enumerate(equation.invars) if atom is variable):
            name = equation.params.get("name", equation.primitive.name)
            if equation.primitive.name == "jit" and name not in ("many", "which_are_present"):
                inner = equation.params["jaxpr"].jaxpr
                yield from _readers(inner, inner.invars[place])
            elif name == "reshape":
                yield from _readers(jaxpr, equation.outvars[0])
            else:
                yield name


def ignores_presence(function: Callable[[Graphs], Array], example: Graphs) -> bool:
    """Whether it reads the edges by itself, and never asks which are present."""
    jaxpr = jax.make_jaxpr(function)(example).jaxpr
    readers = set(_readers(jaxpr, jaxpr.invars[0])) - {"many"}
    in_loops = readers & {"while", "scan", "cond"} and "which_are_present" in str(jaxpr)
    return bool(readers) and "which_are_present" not in readers and not in_loops
