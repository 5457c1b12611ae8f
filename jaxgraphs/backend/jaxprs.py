"""Search and rewrite a jaxpr (JAX's traced program), including its calls, loops and branches.

A jaxpr is a list of "equations", each of which applies one primitive operation.
"""

from collections.abc import Callable, Iterator
from typing import TypeGuard

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn


def is_jaxpr(item: object) -> TypeGuard[Jaxpr | ClosedJaxpr]:
    return isinstance(item, Jaxpr | ClosedJaxpr)


def equations(jaxpr: Jaxpr | ClosedJaxpr) -> Iterator[JaxprEqn]:
    """Yield every equation, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in filter(is_jaxpr, jax.tree.leaves(equation.params)):
            yield from equations(inner)


def largest_array(jaxpr: Jaxpr | ClosedJaxpr) -> tuple[int, tuple[int, ...]]:
    """Return the bytes and the shape of the largest array that any equation produces."""
    types = (variable.aval for each in equations(jaxpr) for variable in each.outvars)
    arrays = (each for each in types if isinstance(each, jax.core.ShapedArray))
    return max(((each.size * each.dtype.itemsize, each.shape) for each in arrays), default=(0, ()))


def rewritten(closed: ClosedJaxpr, change: Callable[[JaxprEqn], JaxprEqn]) -> ClosedJaxpr:
    """Return a copy in which every equation, at any depth, is replaced by `change(equation)`."""

    def rewrite(item: object) -> object:
        if isinstance(item, Jaxpr):
            inside = (each.replace(params=jax.tree.map(rewrite, each.params)) for each in item.eqns)
            return item.replace(eqns=list(map(change, inside)))
        return item.map_jaxpr(rewrite) if isinstance(item, ClosedJaxpr) else item

    return closed.map_jaxpr(rewrite)
