"""Walk through a jaxpr, and translate its calls, loops and branches.

Calls are inlined. Every other primitive has a rule in `_RULES`, which takes the `Writer` and an
`Operation`, and returns the values of the results.
"""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

from jaxgraphs.backend.codegen import arrays, elementwise, indexing, sorting
from jaxgraphs.backend.codegen.values import (
    Buffer,
    Operation,
    Shaped,
    UnsupportedPrimitive,
    Value,
    c_type,
)
from jaxgraphs.backend.codegen.writer import Writer

# The primitives that call a jaxpr, and the parameter in which each holds it.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
_IDENTITIES = ("copy", "device_put", "optimization_barrier", "stage", "stop_gradient")
# A recipe of more operations is stored. Recipes call each other, and could exhaust Python's stack.
_LONGEST_RECIPE = 256


def _type_of(variable: Var | Literal) -> ShapedArray:
    """Return a variable's shape and dtype. `run` has checked that every variable is an array."""
    return cast(ShapedArray, variable.aval)


def _needed(jaxpr: Jaxpr) -> list[tuple[JaxprEqn, set[Var]]]:
    """Return the equations that the results need, each with the variables that die after it."""
    wanted, kept = {each for each in jaxpr.outvars if not isinstance(each, Literal)}, []
    for equation in reversed(jaxpr.eqns):
        if equation.effects:
            raise UnsupportedPrimitive(f"the side effect of {equation.primitive.name}")
        if wanted.intersection(equation.outvars):
            last = {each for each in equation.invars if not isinstance(each, Literal)} - wanted
            kept.append((equation, last | (set(equation.outvars) - wanted)))
            wanted |= last
    return kept[::-1]


def run(writer: Writer, closed: ClosedJaxpr, arguments: Sequence[Value]) -> list[Value]:
    """Emit the code of a jaxpr, and return the values of its results.

    An argument's buffer may be overwritten, unless the caller protects it with `Writer.keeping`.
    """
    jaxpr = closed.jaxpr
    if any(isinstance(constant, jax.core.Tracer) for constant in closed.consts):
        raise UnsupportedPrimitive("a traced constant")
    variables = [*jaxpr.constvars, *jaxpr.invars, *(v for each in jaxpr.eqns for v in each.outvars)]
    for variable in variables:
        c_type(getattr(variable.aval, "dtype", None))
    known = [writer.known(c, v.aval) for c, v in zip(closed.consts, jaxpr.constvars, strict=True)]
    equations = _needed(jaxpr)
    read = {id(v) for each, _ in equations for v in each.invars} | set(map(id, jaxpr.outvars))
    given = zip(variables, [*known, *arguments], strict=False)
    frame = {variable: value for variable, value in given if id(variable) in read}

    def look_up(each: Var | Literal) -> Value:
        return writer.known(each.val, _type_of(each)) if isinstance(each, Literal) else frame[each]

    writer.frames.append(frame)
    for equation, dying in equations:
        operands = list(map(look_up, equation.invars))
        for variable in dying:
            frame.pop(variable, None)
        writer.held = list(operands)
        results = _apply(writer, equation, operands)
        made = zip(equation.outvars, results, strict=True)
        frame |= {variable: value for variable, value in made if variable not in dying}
        writer.materialize(results, _LONGEST_RECIPE)
    results = list(map(look_up, jaxpr.outvars))
    writer.frames.pop()
    return results


def _apply(writer: Writer, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
    """Emit the code of one equation, and return the values of its results."""
    name, params = equation.primitive.name, equation.params

    def inline(function: Callable, first: int = 0) -> list[Value]:
        """Translate a JAX function of the operands from `first` on, in place of the equation."""
        types = map(_type_of, equation.invars[first:])
        return run(writer, jax.make_jaxpr(function)(*types), operands[first:])

    if name == "optimization_barrier":
        writer.materialize(operands)
    if name in _IDENTITIES:
        return operands
    if name in _CALLS:
        return run(writer, params[_CALLS[name]], operands)
    if name == "call_hi_primitive":  # later versions of JAX expand some operations on demand
        return inline(functools.partial(equation.primitive.to_lojax, **params))
    if name == "jaxgraphs_chains":  # a built-in observable inside a user's function
        return inline(params["kernel"].inlined, first=1)
    if name == "while" and params["cond_jaxpr"].out_avals[0].shape:
        return inline(functools.partial(_until_all_end, **params))
    if name not in _RULES:
        raise UnsupportedPrimitive(f"the operation {name}")
    results = list(map(_type_of, equation.outvars))
    return _RULES[name](writer, Operation(name, params, operands, results))


def _carry_buffers(writer: Writer, fixed: Sequence[Value], first: Sequence[Value]) -> list[Buffer]:
    """Prepare for a loop, and return a writable buffer for each value that it carries.

    `fixed` are the values that every iteration reads, and `first` are the carry's initial values.
    """
    writer.materialize([*fixed, *first])
    buffers: list[Buffer] = []
    for place, value in enumerate(first):
        before = [Value((), buffer.dtype, buffer=buffer) for buffer in buffers]
        buffers.append(writer.claim(value, *fixed, *before, *first[place + 1 :]))
    return buffers


def _views(writer: Writer, buffers: Sequence[Buffer], like: Sequence[Shaped]) -> list[Value]:
    """Return the contents of the buffers as values of these shapes."""
    return [writer.view(buffer, each.shape) for buffer, each in zip(buffers, like, strict=True)]


def _until_all_end(
    *operands: jax.Array,
    cond_jaxpr: ClosedJaxpr,
    body_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[jax.Array]:
    """Run a vmapped `while` as an ordinary one, in which finished elements keep their values."""
    count = cond_nconsts + body_nconsts

    def goes_on(state: list[jax.Array]) -> jax.Array:
        return jaxpr_as_fun(cond_jaxpr)(*operands[:cond_nconsts], *state)[0]

    def turn(state: list[jax.Array]) -> list[jax.Array]:
        after = jaxpr_as_fun(body_jaxpr)(*operands[cond_nconsts:count], *state)
        active = goes_on(state).T  # its axes come first in each value
        return [jnp.where(active, new.T, old.T).T for new, old in zip(after, state, strict=True)]

    return jax.lax.while_loop(lambda state: goes_on(state).any(), turn, list(operands[count:]))


def _while(writer: Writer, op: Operation) -> list[Value]:
    """Translate `lax.while_loop`, whose operands are the constants and then the carry."""
    tests = op.params["cond_nconsts"]
    count = tests + op.params["body_nconsts"]
    fixed, first = op.operands[:count], op.operands[count:]
    buffers = _carry_buffers(writer, fixed, first)
    with writer.keeping(fixed), writer.block("while (true)"):
        state = _views(writer, buffers, first)
        with writer.keeping(state):
            (goes_on,) = run(writer, op.params["cond_jaxpr"], [*fixed[:tests], *state])
        writer.emit(f"if (!{writer.scalar(goes_on)}) break;")
        writer.assign(buffers, run(writer, op.params["body_jaxpr"], [*fixed[tests:], *state]))
    return _views(writer, buffers, first)


def _scan(writer: Writer, op: Operation) -> list[Value]:
    """Translate `lax.scan`, which also implements a `fori_loop` of known length."""
    body, length = op.params["jaxpr"], op.params["length"]
    if (len(body.in_avals), len(body.out_avals)) != (len(op.operands), len(op.results)):
        raise UnsupportedPrimitive("a scan that forwards its operands")
    # Versions of JAX record these counts differently, but what is scanned has one axis more.
    unscanned = sum(a.shape == b.shape for a, b in zip(op.operands, body.in_avals, strict=True))
    carried = sum(a.shape == b.shape for a, b in zip(op.results, body.out_avals, strict=True))
    fixed, first = op.operands[: unscanned - carried], op.operands[unscanned - carried : unscanned]
    scanned = op.operands[unscanned:]
    buffers = _carry_buffers(writer, [*fixed, *scanned], first)
    outputs = [writer.allocate(each.dtype, each.shape) for each in op.results[carried:]]
    stacks = [
        Value(each.shape, each.dtype, buffer=output)
        for each, output in zip(op.results[carried:], outputs, strict=True)
    ]
    hint = "UNROLLED" if op.params["unroll"] in (0, length) else "ROLLED"
    with writer.keeping([*fixed, *scanned, *stacks]), writer.loop((length,), hint) as (turn,):
        turn = f"({length - 1} - {turn})" if op.params["reverse"] else turn
        state = _views(writer, buffers, first)
        with writer.keeping(state):
            rows = [
                arrays.rearranged(writer, like, array, lambda index: (turn, *index))
                for like, array in zip(body.in_avals[unscanned:], scanned, strict=True)
            ]
        after = run(writer, body, [*fixed, *state, *rows])
        for output, row in zip(outputs, after[carried:], strict=True):
            writer.paste(output, (length, *row.shape), row, lambda index: (turn, *index))
        writer.assign(buffers, after[:carried])
    return _views(writer, [*buffers, *outputs], op.results)


def _cond(writer: Writer, op: Operation) -> list[Value]:
    """Translate `lax.cond` and `lax.switch` into a chain of `if` and `else`."""
    selector, *arguments = op.operands
    branches = op.params["branches"]
    if platforms := op.params.get("branches_platforms"):
        branches = [branches[arrays.default_branch(platforms)]]
    writer.materialize(arguments)
    # A result takes over the buffer of an operand of its kind, so that a branch can work in place.
    spare = {
        each.buffer: each for each in arguments if each.buffer and writer.is_unread(each.buffer)
    }
    buffers = []
    for result in op.results:
        alike = (
            buffer
            for buffer, each in spare.items()
            if (each.shape, each.dtype) == (result.shape, result.dtype)
        )
        buffers.append(next(alike, None) or writer.allocate(result.dtype, result.shape))
        spare.pop(buffers[-1], None)
    case = writer.scalar(selector)
    for number, branch in enumerate(branches):
        test = f"if ({case} <= {number})" if number < len(branches) - 1 else ""
        with writer.block(f"else {test}" if number else test):
            writer.assign(buffers, run(writer, branch, arguments))
    return _views(writer, buffers, op.results)


def _chain_state(writer: Writer, op: Operation) -> list[Value]:
    """Mark the operand's buffers as those that a GPU should keep in shared memory."""
    writer.state |= op.operands[0].reads()
    return op.operands


def _computed_here(writer: Writer, op: Operation) -> list[Value]:
    """Make the compiler compute the operand at this point, and not where it is first used."""
    (buffer,) = writer.copies(op.operands)
    with writer.loop(op.result.shape, "UNROLLED") as index:
        writer.emit(f"pin({buffer.cell(index, op.result.shape)});")
    return [writer.view(buffer, op.result.shape)]


def _prefetch(writer: Writer, op: Operation) -> list[Value]:
    """Ask the CPU to bring one cell into its cache. An address out of range does no harm."""
    memory, address = op.operands
    if memory.buffer:
        writer.emit(f"__builtin_prefetch({memory.buffer.name} + {writer.scalar(address)});")
    return [memory]


_RULES: dict[str, arrays.Rule] = {
    **arrays.RULES,
    **indexing.RULES,
    **sorting.RULES,
    **dict.fromkeys(elementwise.NAMES, elementwise.apply),
    "cond": _cond,
    "scan": _scan,
    "while": _while,
    "jaxgraphs_chain_state": _chain_state,
    "jaxgraphs_computed_here": _computed_here,
    "jaxgraphs_prefetch": _prefetch,
}
