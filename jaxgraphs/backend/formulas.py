"""Trace a function into a formula and its constants, so that it is identified by what it computes.

JAX's caches identify a function by its Python object, and so miss a change in a value that it
closes over. A `Formula` is compared by its operations instead. Its constants become arguments, so
functions that differ only in their constants share their compiled kernels.

A "jaxpr" is JAX's traced program: a list of "equations", each of which applies one primitive
operation. An operand, or "atom", is either a variable or a "literal", which is a fixed number.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, primitives
from jaxtyping import PyTree

from jaxgraphs.backend import jaxprs, targets
from jaxgraphs.backend.targets import Target
from jaxgraphs.base.types import Data

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DIVISIONS = ("div", "rem", "floor_divide", "remainder", "divmod")


@dataclass(frozen=True)
class Formula:
    """A traced function with one result. It is called as `formula(constants, *arguments)`."""

    digest: str  # a hash of the operations, which is the same in every process
    objects: tuple  # the Python objects that it calls, which a digest cannot describe
    jaxpr: ClosedJaxpr = field(compare=False, repr=False)

    def __call__(self, constants: Sequence[Data], *arguments: PyTree) -> Array:
        leaves = jax.tree.leaves((constants, arguments))
        return jax.core.eval_jaxpr(self.jaxpr.jaxpr, self.jaxpr.consts, *leaves)[0]


class Traced(NamedTuple):
    """The result of `trace`: a function split into its operations and its constants."""

    formula: Formula
    constants: tuple[Data, ...]  # copies of the arrays, then one vector of scalars for each dtype
    jaxpr: ClosedJaxpr  # the same function with its constants in place
    result: PyTree  # the shape and type of the function's result


def _is_key(value: Data) -> bool:
    return jnp.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)


def _value(literal: Literal) -> np.ndarray:
    return np.array(literal.val, cast(ShapedArray, literal.aval).dtype)


def content(value: Data) -> str:
    """Return a digest of an array. A tracer's value is unknown, so its identity is used instead."""
    if isinstance(value, jax.core.Tracer):
        return f"tracer {id(value)}"
    array = np.asarray(jax.random.key_data(value) if _is_key(value) else value)
    return f"{array.dtype}{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _described(closed: Jaxpr | ClosedJaxpr, objects: list[object]) -> Iterator[str]:
    """Yield the operations as text, with the variables numbered in order.

    Parameters that have no stable text, such as callbacks, are appended to `objects`. Jobs store a
    hash of this text, so changing it invalidates their fingerprints.
    """
    jaxpr = closed.jaxpr if isinstance(closed, ClosedJaxpr) else closed
    numbers: dict[Var, int] = {}

    def atoms(given: Sequence[Var | Literal]) -> Iterator[str]:
        for atom in given:
            yield f"{getattr(atom.aval, 'dtype', '')}{getattr(atom.aval, 'shape', '')}"
            if isinstance(atom, Literal):
                yield content(_value(atom))
            else:
                yield str(numbers.setdefault(atom, len(numbers)))

    yield from map(content, getattr(closed, "consts", ()))
    yield from atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from atoms([*equation.invars, *equation.outvars])
        settings = jax.tree.leaves_with_path(equation.params)
        has_body = any(jaxprs.is_jaxpr(value) for _, value in settings)
        for path, value in settings:
            if jaxprs.is_jaxpr(value):
                yield from _described(value, objects)
            # Beside a body, a Python function is a rule for derivatives, and changes no value.
            elif not (has_body and (callable(value) or hasattr(value, "call_wrapped"))):
                text = content(value) if isinstance(value, np.ndarray | Array) else repr(value)
                yield f"{path}={_ADDRESS.sub('', text)}"
                if _ADDRESS.search(text):
                    objects.append(value)
    yield from atoms(jaxpr.outvars)


def _is_compiled_in(equation: JaxprEqn, literal: Literal) -> bool:
    """Return whether the operation is many times faster if the compiler knows this literal.

    That holds for a division by an integer, and for a power that is a square root or a square.
    """
    name = equation.params.get("name", equation.primitive.name)
    if name in _DIVISIONS:
        return _value(literal).dtype.kind in "iu"
    return name == "pow" and bool(np.isin(literal.val, (0.5, 2)).all())


def _as_product(equation: JaxprEqn) -> JaxprEqn:
    """Turn a division by a literal float into a product with its reciprocal.

    XLA does the same for a divisor that it knows. Doing it here keeps the rounding unchanged when
    the divisor becomes an argument.
    """
    divisor = equation.invars[-1] if equation.primitive.name == "div" else None
    if not (isinstance(divisor, Literal) and _value(divisor).dtype.kind == "f"):
        return equation
    with np.errstate(all="ignore"):
        inverse = np.asarray(np.reciprocal(_value(divisor)))
    (product,) = jax.make_jaxpr(primitives.mul_p.bind)(*(v.aval for v in equation.invars)).eqns
    operands = [equation.invars[0], Literal(inverse, divisor.aval)]
    return product.replace(invars=operands, outvars=equation.outvars)


def _lifted(closed: ClosedJaxpr, shapes: list) -> tuple[ClosedJaxpr, tuple[Data, ...]]:
    """Return the jaxpr with its constants turned into leading arguments, and their values.

    `shapes` describes the function's own arguments, flattened. Random keys stay where they are. So
    do the literals that `_is_compiled_in` picks, and those inside loops and `jit` calls.
    """
    jaxpr = closed.jaxpr
    lifted, kept = dict[Var, Data](), dict[Var, Data]()
    for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
        (kept if _is_key(value) else lifted)[variable] = value

    def lift(equation: JaxprEqn, atom: Var | Literal) -> Var | Literal:
        if not isinstance(atom, Literal) or _is_compiled_in(equation, atom):
            return atom
        lifted[variable := Var(atom.aval)] = _value(atom)
        return variable

    body = [
        equation.replace(invars=[lift(equation, atom) for atom in equation.invars])
        for equation in map(_as_product, jaxpr.eqns)
    ]
    # A GPU's kernel can take only a few hundred arguments, so scalars share vectors.
    arrays, scalars = list[Var](), defaultdict[np.dtype, list[Var]](list)
    for variable, value in lifted.items():
        is_scalar = isinstance(value, np.ndarray) and value.ndim == 0
        (scalars[value.dtype] if is_scalar else arrays).append(variable)
    constants = [lifted[variable] for variable in arrays]
    constants += [np.array([lifted[variable] for variable in group]) for group in scalars.values()]
    variables = [*kept, *arrays, *(variable for group in scalars.values() for variable in group)]
    opened = jaxpr.replace(constvars=variables, eqns=body)

    def formula(given: list[Array], *arguments: Array) -> list[Array]:
        unpacked = [scalar for vector in given[len(arrays) :] for scalar in jnp.unstack(vector)]
        values = [*kept.values(), *given[: len(arrays)], *unpacked]
        return jax.core.eval_jaxpr(opened, values, *arguments)

    types = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in constants]
    return jax.make_jaxpr(formula)(types, *shapes), tuple(constants)


def _copied(value: Data) -> Data:
    """Copy a constant, so that later changes to the user's array do not affect the trace."""
    is_opaque = isinstance(value, jax.core.Tracer) or _is_key(value)
    return value if is_opaque else np.array(value, jax.typeof(value).dtype)


def trace(function: Callable[..., PyTree], *arguments: PyTree) -> Traced:
    """Trace `function` with the values that it reads at present, for arguments of these shapes.

    The same trace serves every device.
    """
    with targets.target(Target.ACCELERATOR):
        # The new lambda keeps JAX from answering with an earlier trace of `function`.
        closed, result = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(
            *arguments
        )
        closed = ClosedJaxpr(closed.jaxpr, list(map(_copied, closed.consts)))
        jaxpr, constants = _lifted(closed, jax.tree.leaves(arguments))
    objects: list[object] = []
    digest = hashlib.sha256("\n".join(_described(jaxpr, objects)).encode()).hexdigest()
    return Traced(Formula(digest, tuple(objects), jaxpr), constants, closed, result)
