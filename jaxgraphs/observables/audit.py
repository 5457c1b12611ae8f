"""Check a user's function for mistakes that would silently give wrong numbers.

Three are looked for, mainly by reading the function's traced program (its jaxpr): integers that
overflow, random numbers from a fixed key, and counting the absent links that pad `edges` when the
number of links fluctuates.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import PyTree

from jaxgraphs.backend import jaxprs
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.observables.snapshots import Snapshot, mention

_CAN_OVERFLOW = "add sub mul square integer_pow reduce_sum reduce_prod cumsum cumprod".split()
# A built-in observable appears in a jaxpr as a `jit` call of this name, from `devices.over_chains`.
_BUILT_IN = "many"
# The most links in a trial graph. More would test a function further, but take longer to build.
_MAX_TRIAL_LINKS = 256
# Trials run one operation at a time, so every intermediate array is really allocated. A function
# that makes an array of more bytes than this is not tried, lest the check exhaust the memory.
_MAX_TRIAL_BYTES = 2**30


def _in_floats(equation: JaxprEqn, operands: list[Array]) -> Array | None:
    """Repeat an operation in floats if it could overflow an integer, or else return None."""
    name, parameters = equation.primitive.name, equation.params
    if name == "convert_element_type" and operands[0].dtype.kind == "f":
        return operands[0].astype(jnp.promote_types(operands[0].dtype, jnp.float32))
    if name not in (*_CAN_OVERFLOW, "dot_general", "scatter-add"):
        return None
    floats = [value.astype(jnp.float32) for value in operands]
    if name == "dot_general":
        return jax.lax.dot_general(floats[0], floats[1], parameters["dimension_numbers"])
    if name == "scatter-add":
        numbers, mode = parameters["dimension_numbers"], parameters["mode"]
        return jax.lax.scatter_add(floats[0], operands[1], floats[2], numbers, mode=mode)
    return equation.primitive.bind(*floats, **parameters)


def _evaluate(closed: ClosedJaxpr, arguments: list[Array], overflows: list[Array]) -> list[Array]:
    """Evaluate a jaxpr, and append a flag to `overflows` for each operation that could overflow.

    Loops, branches and built-in observables are run whole, without being checked.
    """
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return known[atom] if isinstance(atom, Var) else np.asarray(atom.val, atom.aval.dtype)

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name in ("jit", "pjit") and equation.params["name"] != _BUILT_IN:
            results = _evaluate(equation.params["jaxpr"], operands, overflows)
        else:
            single = jaxpr.replace(
                constvars=[],
                invars=list(dict.fromkeys(a for a in equation.invars if isinstance(a, Var))),
                outvars=equation.outvars,
                eqns=[equation],
                debug_info=jaxpr.debug_info._replace(arg_names=None, result_paths=None),
            )
            results = jax.core.eval_jaxpr(single, [], *map(read, single.invars))
            dtype = results[0].dtype if results else None
            signed = isinstance(dtype, np.dtype) and dtype.kind == "i"
            if signed and (unwrapped := _in_floats(equation, operands)) is not None:
                # The margin of 1e-6 allows for the rounding of the result in floats.
                overflows.append((jnp.abs(unwrapped) > (1 + 1e-6) * np.iinfo(dtype).max).any())
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def with_overflow_check(function: Callable[..., Array], *arguments: PyTree) -> tuple[Array, Array]:
    """Return the function's value, and whether a signed integer overflowed in computing it."""
    overflows = [jnp.bool_(False)]
    closed = jax.make_jaxpr(function)(*arguments)
    (value,) = _evaluate(closed, jax.tree.leaves(arguments), overflows)
    return jnp.asarray(value), jnp.stack(overflows).any()


def draws_random_numbers(function: Callable[..., Array], *arguments: PyTree) -> bool:
    """Return whether the function's value depends on a call of `jax.random`."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return "random_" in str(jaxpr) and "random_" in str(dce_jaxpr(jaxpr, [True])[0])


def _readers(jaxpr: Jaxpr, variable: Var) -> Iterator[str]:
    """Yield the names of the operations that read `variable`, also inside the user's `jit`."""
    for equation in jaxpr.eqns:
        for place in (place for place, atom in enumerate(equation.invars) if atom is variable):
            name = equation.params.get("name", equation.primitive.name)
            if equation.primitive.name == "jit" and name not in (_BUILT_IN, "which_are_present"):
                inner = equation.params["jaxpr"].jaxpr
                yield from _readers(inner, inner.invars[place])
            elif name == "reshape":
                yield from _readers(jaxpr, equation.outvars[0])
            else:
                yield name


def _ignores_presence(function: Callable[[Graphs], Array], example: Graphs) -> bool:
    """Return whether the function reads `edges` itself and never reads `present`.

    `edges` is the jaxpr's first argument, and `present` shows as a call of `which_are_present` on
    it. `_readers` does not enter loops or branches, so if one of those reads `edges`, such a call
    anywhere in the program counts.
    """
    jaxpr = jax.make_jaxpr(function)(example).jaxpr
    readers = set(_readers(jaxpr, jaxpr.invars[0])) - {_BUILT_IN}
    in_loops = readers & {"while", "scan", "cond"} and "which_are_present" in str(jaxpr)
    return bool(readers) and "which_are_present" not in readers and not in_loops


def _trial_edges(example: Graphs) -> list[np.ndarray]:
    """Return the edges of simple trial graphs: one with a single link, and one with more.

    The last node is linked, since JAX clamps the index N of an absent link to that node.
    """
    rng = np.random.default_rng(0)
    ends = example.nodes - 1 - rng.integers(min(example.nodes, 32), size=(_MAX_TRIAL_LINKS, 2))
    pairs = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)[::-1]
    pairs = pairs if len(pairs) else np.zeros((1, 2), int)
    return [pairs[:links] for links in sorted({1, max(min(example.links // 2, len(pairs)), 1)})]


def _depends_on_padding(function: Callable[[Graphs], Array], example: Graphs) -> bool:
    """Return whether the value on a trial graph changes when absent links are added."""
    for edges in _trial_edges(example):
        values = []
        for rows in (len(edges), example.links + 1):
            padded = np.pad(edges, ((0, rows - len(edges)), (0, 0)))
            graph = Graphs.from_edges(padded, example.nodes, present=np.arange(rows) < len(edges))
            try:
                values.append(
                    np.asarray(function(replace(graph, directed=example.directed)), float)
                )
            except (TypeError, ValueError, IndexError):  # the function works for one size only
                return False
        if values[0].shape == values[1].shape and not np.allclose(
            values[0], values[1], rtol=1e-3, atol=1e-6, equal_nan=True
        ):
            return True
    return False


def check_absent_links(function: Snapshot, example: Graphs) -> None:
    """Raise `InputError` if a user's function would count absent links as real ones."""
    with jax.core.eval_context():
        counts_absent = _ignores_presence(function, example)
        can_try = jaxprs.largest_array(function.jaxpr)[0] <= _MAX_TRIAL_BYTES
        counts_absent = counts_absent or (can_try and _depends_on_padding(function.live, example))
    if counts_absent:
        raise InputError(
            f"The {mention(function.__name__)} would count absent links. With a fugacity, "
            "graph.edges has unused rows, and only those that graph.present marks are links. "
            "Mask the others, as in jnp.where(graph.present, ..., 0), and count links with "
            "graph.present.sum()."
        )
