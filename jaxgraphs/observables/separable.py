"""A user's function that is a sum over the nodes of some function of the degree, as a table.

As a term it then joins the weights of the nodes, and costs a move nothing.
"""

import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from jaxgraphs.base.types import Data
from jaxgraphs.compute.printer import elementwise
from jaxgraphs.graphs import Graphs


class _Kind(enum.Enum):
    CONSTANT = enum.auto()  # one number
    OF_NODE = enum.auto()
    SUM = enum.auto()  # over the nodes, and up to a constant
    OTHER = enum.auto()


class _Known(NamedTuple):
    kind: _Kind
    values: Data  # by degree, unless it is constant


_OTHER = _Known(_Kind.OTHER, np.zeros(()))


def _of_sums(equation: JaxprEqn, given: list[_Known]) -> _Known:
    """Only what keeps a sum a sum."""
    name, sums = equation.primitive.name, [each.kind is _Kind.SUM for each in given]
    values = [np.asarray(each.values, float) for each in given]
    is_real = jnp.issubdtype(getattr(equation.outvars[0].aval, "dtype", bool), jnp.floating)
    if name in ("add", "sub"):
        first, second = (each * is_sum for each, is_sum in zip(values, sums, strict=True))
        return _Known(_Kind.SUM, first + second if name == "add" else first - second)
    if name == "mul" and not all(sums):
        return _Known(_Kind.SUM, values[0] * values[1])
    if name == "div" and is_real and not sums[1]:
        return _Known(_Kind.SUM, values[0] / values[1])
    if name == "neg" or (name == "convert_element_type" and is_real):
        return _Known(_Kind.SUM, -values[0] if name == "neg" else values[0])
    return _OTHER


def _apply(equation: JaxprEqn, given: list[_Known]) -> list[_Known]:
    name, kinds = equation.primitive.name, {each.kind for each in given}
    rank = max([getattr(each.aval, "ndim", 0) for each in equation.outvars], default=0)
    if name == "jit":
        return _follow(equation.params["jaxpr"], given)
    if kinds == {_Kind.CONSTANT} and name == "broadcast_in_dim":
        return given
    if kinds == {_Kind.OF_NODE} and name == "reduce_sum" and equation.params["axes"] == (0,):
        return [_Known(_Kind.SUM, given[0].values)]
    if kinds <= {_Kind.CONSTANT, _Kind.OF_NODE} and name in elementwise.NAMES and rank < 2:
        values = jnp.broadcast_arrays(*(each.values for each in given))
        kind = _Kind.OF_NODE if _Kind.OF_NODE in kinds else _Kind.CONSTANT
        return [_Known(kind, equation.primitive.bind(*values, **equation.params))]
    if _Kind.SUM in kinds and kinds <= {_Kind.CONSTANT, _Kind.SUM} and not rank:
        return [_of_sums(equation, given)] * len(equation.outvars)
    return [_OTHER] * len(equation.outvars)


def _follow(closed: ClosedJaxpr, arguments: list[_Known]) -> list[_Known]:
    def constant(value: Data) -> _Known:
        return _OTHER if np.ndim(value) else _Known(_Kind.CONSTANT, value)

    jaxpr = closed.jaxpr
    given = [*map(constant, closed.consts), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[_Known]:
        return [
            constant(np.asarray(a.val, getattr(a.aval, "dtype", None)))
            if isinstance(a, Literal)
            else known[a]
            for a in atoms
        ]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def table(function: Callable[[Graphs], Array], example: Graphs, length: int) -> np.ndarray | None:
    """What a node of each degree from 0 adds to the function, if that is all there is to it."""
    with jax.core.eval_context(), np.errstate(all="ignore"):
        degrees = _Known(_Kind.OF_NODE, np.arange(length, dtype=np.int32))
        (found,) = _follow(jax.make_jaxpr(function)(example), [_OTHER, degrees])
    return np.asarray(found.values, float) if found.kind is _Kind.SUM else None
