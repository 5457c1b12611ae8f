"""The walk through a jaxpr, with its calls, loops and branches."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

from jaxgraphs.backend.codegen import arrays, elementwise, indexing, sorting
from jaxgraphs.backend.codegen.values import (
    Buffer,
    Like,
    UnsupportedPrimitive,
    Value,
    c_type,
    types_of,
)
from jaxgraphs.backend.codegen.writer import Writer

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_CALLS["custom_vjp_call"] = "call_jaxpr"
_IDENTITIES = ("copy", "device_put", "optimization_barrier", "stage", "stop_gradient")
_LONGEST_RECIPE = 256  # operations; a longer one could exhaust Python's stack


def _needed(jaxpr: Jaxpr) -> list[tuple[JaxprEqn, set[Var]]]:
    """The equations that the results need, each with the variables that it is the last to read."""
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
    """Print a jaxpr. An argument's buffer may be written, unless the caller is keeping it."""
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
        return (
            writer.known(each.val, *types_of([each])) if isinstance(each, Literal) else frame[each]
        )

    writer.frames.append(frame)
    for equation, ending in equations:
        operands = list(map(look_up, equation.invars))
        for variable in ending:
            frame.pop(variable, None)
        writer.held = list(operands)
        results = _apply(writer, equation, operands)
        made = zip(equation.outvars, results, strict=True)
        frame |= {variable: value for variable, value in made if variable not in ending}
        writer.settle(results, _LONGEST_RECIPE)
    results = list(map(look_up, jaxpr.outvars))
    writer.frames.pop()
    return results


def _apply(writer: Writer, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
    name = equation.primitive.name
    if name == "optimization_barrier":
        writer.settle(operands)
    if name in _IDENTITIES:
        return operands
    if name in _CALLS:
        return run(writer, equation.params[_CALLS[name]], operands)
    if name == "call_hi_primitive":  # later versions of JAX expand some operations on demand
        expand = functools.partial(equation.primitive.to_lojax, **equation.params)
        return run(writer, jax.make_jaxpr(expand)(*(v.aval for v in equation.invars)), operands)
    if name == "jaxgraphs_chains":  # one of our observables, inside a user's function
        inner = jax.make_jaxpr(equation.params["kernel"].inlined)
        return run(writer, inner(*(v.aval for v in equation.invars[1:])), operands[1:])
    if name in elementwise.NAMES:
        return elementwise.apply(writer, equation, operands)
    if name not in _RULES:
        raise UnsupportedPrimitive(f"the operation {name}")
    return _RULES[name](writer, equation, operands)


def _enter(writer: Writer, fixed: Sequence[Value], first: Sequence[Value]) -> list[Buffer]:
    """Store what a loop reads at every turn, and find a buffer for each thing that it carries."""
    writer.settle([*fixed, *first])
    homes: list[Buffer] = []
    for place, value in enumerate(first):
        before = [Value((), home.dtype, buffer=home) for home in homes]
        homes.append(writer.claim(value, *fixed, *before, *first[place + 1 :]))
    return homes


def _carried(writer: Writer, homes: Sequence[Buffer], like: Sequence[Like]) -> list[Value]:
    return [writer.view(home, each.shape) for home, each in zip(homes, like, strict=True)]


def _until_all_end(
    *operands: jax.Array,
    cond_jaxpr: ClosedJaxpr,
    body_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[jax.Array]:
    """A vmapped loop as an ordinary one, in which elements that have ended keep their values."""
    count = cond_nconsts + body_nconsts

    def goes_on(state: list[jax.Array]) -> jax.Array:
        return jaxpr_as_fun(cond_jaxpr)(*operands[:cond_nconsts], *state)[0]

    def turn(state: list[jax.Array]) -> list[jax.Array]:
        after = jaxpr_as_fun(body_jaxpr)(*operands[cond_nconsts:count], *state)
        active = goes_on(state).T  # its axes come first in each value
        return [jnp.where(active, new.T, old.T).T for new, old in zip(after, state, strict=True)]

    return jax.lax.while_loop(lambda state: goes_on(state).any(), turn, list(operands[count:]))


def _while(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    tests = equation.params["cond_nconsts"]
    if equation.params["cond_jaxpr"].out_avals[0].shape:
        whole = jax.make_jaxpr(functools.partial(_until_all_end, **equation.params))
        return run(writer, whole(*(v.aval for v in equation.invars)), operands)
    count = tests + equation.params["body_nconsts"]
    fixed, first = operands[:count], operands[count:]
    homes = _enter(writer, fixed, first)
    with writer.keeping(fixed), writer.block("while (true)"):
        state = _carried(writer, homes, first)
        with writer.keeping(state):
            (goes_on,) = run(writer, equation.params["cond_jaxpr"], [*fixed[:tests], *state])
        writer.emit(f"if (!{writer.scalar(goes_on)}) break;")
        writer.assign(homes, run(writer, equation.params["body_jaxpr"], [*fixed[tests:], *state]))
    return _carried(writer, homes, first)


def _scan(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    body, length = equation.params["jaxpr"], equation.params["length"]
    results = types_of(equation.outvars)
    if (len(body.in_avals), len(body.out_avals)) != (len(operands), len(results)):
        raise UnsupportedPrimitive("a scan that forwards its operands")
    # Versions of JAX record these counts differently, but what is scanned has one axis more.
    unscanned = sum(a.shape == b.shape for a, b in zip(operands, body.in_avals, strict=True))
    carried = sum(a.shape == b.shape for a, b in zip(results, body.out_avals, strict=True))
    fixed, first = operands[: unscanned - carried], operands[unscanned - carried : unscanned]
    columns = operands[unscanned:]
    homes = _enter(writer, [*fixed, *columns], first)
    piles = [writer.allocate(each.dtype, each.shape) for each in results[carried:]]
    stacks = [
        Value(each.shape, each.dtype, buffer=pile)
        for each, pile in zip(results[carried:], piles, strict=True)
    ]
    hint = "UNROLLED" if equation.params["unroll"] in (0, length) else ""
    with writer.keeping([*fixed, *columns, *stacks]), writer.each((length,), hint) as (turn,):
        turn = f"({length - 1} - {turn})" if equation.params["reverse"] else turn
        state = _carried(writer, homes, first)
        with writer.keeping(state):
            rows = [
                arrays.rearranged(writer, like, column, lambda index: (turn, *index))
                for like, column in zip(body.in_avals[unscanned:], columns, strict=True)
            ]
        after = run(writer, body, [*fixed, *state, *rows])
        for stack, row in zip(stacks, after[carried:], strict=True):
            with writer.each(row.shape) as index:
                writer.emit(f"{stack.element((turn, *index))} = {writer.at(row, index)};")
        writer.assign(homes, after[:carried])
    return _carried(writer, [*homes, *piles], results)


def _cond(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    branches, results = equation.params["branches"], types_of(equation.outvars)
    if platforms := equation.params.get("branches_platforms"):
        branches = [branches[arrays.common_form(platforms)]]
    writer.settle(operands[1:])
    # A result takes over the buffer of an operand of its kind, so that a branch can work in place.
    spare = {
        each.buffer: each for each in operands[1:] if each.buffer and writer.is_unread(each.buffer)
    }
    homes = []
    for result in results:
        alike = (
            b
            for b, each in spare.items()
            if (each.shape, each.dtype) == (result.shape, result.dtype)
        )
        homes.append(next(alike, None) or writer.allocate(result.dtype, result.shape))
        spare.pop(homes[-1], None)
    case = writer.scalar(operands[0])
    for number, branch in enumerate(branches):
        test = f"if ({case} <= {number})" if number < len(branches) - 1 else ""
        with writer.block(f"else {test}" if number else test):
            writer.assign(homes, run(writer, branch, operands[1:]))
    return _carried(writer, homes, results)


def _chain_state(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    writer.state |= operands[0].reads()
    return list(operands)


def _computed_here(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    (value,), (buffer,) = operands, writer.copies(operands)
    with writer.each(value.shape, "UNROLLED") as index:
        writer.emit(f"pin({buffer.cell(index, value.shape)});")
    return [writer.view(buffer, value.shape)]


_RULES = arrays.RULES | indexing.RULES | sorting.RULES
_RULES |= {"while": _while, "scan": _scan, "cond": _cond}
_RULES["jaxgraphs_chain_state"] = _chain_state
_RULES["jaxgraphs_computed_here"] = _computed_here
