"""Translate the operations that act on each element separately.

Most are a template for a C++ expression, looked up by the primitive's name and the kind of its
operands. In a template, {0}, {1} and {2} are the operands and {bits} is their width. {wide} is an
unsigned type of at least 32 bits, and {f} is the suffix of C's functions for float32.
"""

import numpy as np
from jax import lax

from jaxgraphs.backend.codegen.values import (
    Index,
    Operation,
    UnsupportedPrimitive,
    Value,
    c_type,
    literal,
)
from jaxgraphs.backend.codegen.writer import Writer

_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ANY = {name: f"{{0}} {sign} {{1}}" for name, sign in _COMPARISONS.items()} | {
    "lt_to": "rank({0}) < rank({1})",
    "le_to": "rank({0}) <= rank({1})",
    "eq_to": "rank({0}) == rank({1})",
    "max": "larger({0}, {1})",
    "min": "smaller({0}, {1})",
    "clamp": "smaller(larger({1}, {0}), {2})",
    "bitcast_convert_type": "cast<{result}>({0})",
}
_BITWISE = {"and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}"}
_BOOLEAN = _ANY | _BITWISE | {"not": "!{0}"}
# Integers wrap around, which C++ promises only of wide unsigned ones.
_INTEGER = {
    "not": "~{0}",
    "add": "({wide}){0} + ({wide}){1}",
    "sub": "({wide}){0} - ({wide}){1}",
    "mul": "({wide}){0} * ({wide}){1}",
    "square": "({wide}){0} * ({wide}){0}",
    "neg": "0 - ({wide}){0}",
    "abs": "{0} < 0 ? 0 - ({wide}){0} : ({wide}){0}",
    "sign": "({0} > 0) - ({0} < 0)",
    "div": "quotient({0}, {1})",
    "rem": "residue({0}, {1})",
    "shift_left": "(u{bits}){1} < {bits} ? ({wide}){0} << {1} : 0",
    "shift_right_logical": "(u{bits}){1} < {bits} ? (u{bits}){0} >> {1} : 0",
    "shift_right_arithmetic": "(i{bits}){0} >> ((u{bits}){1} < {bits} ? {1} : {bits} - 1)",
    "population_count": "POPULATION((u{bits}){0})",
    "clz": "leading_zeros_of((u{bits}){0})",
    "mulhi": "high_half_of({0}, {1})",
}
# These are computed in double precision and then rounded, so that all machines agree.
_IN_DOUBLES = (
    "acos acosh asin asinh atan atanh cbrt cos cosh erf erfc exp2 expm1 lgamma log log2 sin sinh "
    "tan tanh"
)
_FLOAT = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "square": "{0} * {0}",
    "neg": "-{0}",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "is_finite": "{0} - {0} == 0",
    "abs": "MATH(fabs{f})({0})",
    "rem": "MATH(fmod{f})({0}, {1})",
    "exp": "exponential({0})",
    "log1p": "log_of_one_plus({0})",
    "pow": "MATH(pow)((f64){0}, (f64){1})",
    "rsqrt": "1 / MATH(sqrt)((f64){0})",
    "logistic": "1 / (1 + exponential(-{0}))",
    **{name: f"MATH({name}{{f}})({{0}})" for name in ("floor", "ceil", "sqrt")},
    **{name: f"MATH({name})((f64){{0}})" for name in _IN_DOUBLES.split()},
    "atan2": "MATH(atan2)((f64){0}, (f64){1})",
    "nextafter": "MATH(nextafter{f})({0}, {1})",
    "add_any": "{0} + {1}",
    "one_minus_square": "(1 - {0}) * (1 + {0})",
    "exp2m1": "MATH(expm1)({0} * MATH(log)(2.0))",
    "log2p1": "MATH(log1p)((f64){0}) / MATH(log)(2.0)",
    **dict.fromkeys(("fma", "fmuladd"), "MATH(fma{f})({0}, {1}, {2})"),
    # These are in special.h.
    **{f"{n}pi": f"half_turns_of(MATH({n})((f64){{0}}))" for n in ("acos", "asin", "atan")},
    "atan2pi": "half_turns_of(MATH(atan2)((f64){0}, (f64){1}))",
    "sinpi": "sinpi_of({0})",
    "cospi": "sinpi_of(0.5 - MATH(fmod)((f64){0}, 2.0))",
    "tanpi": "sinpi_of({0}) / sinpi_of(0.5 - MATH(fmod)((f64){0}, 2.0))",
    "bessel_i0e": "scaled_bessel_of(0, {0})",
    "bessel_i1e": "scaled_bessel_of(1, {0})",
    "digamma": "digamma_of({0})",
    "erf_inv": "erf_inv_of({0})",
    "igamma": "incomplete_gamma_of({0}, {1}, false)",
    "igammac": "incomplete_gamma_of({0}, {1}, true)",
    "polygamma": "polygamma_of({0}, {1})",
    "regularized_incomplete_beta": "incomplete_beta_of({0}, {1}, {2})",
    "zeta": "zeta_of({0}, {1})",
}
_BY_KIND = {"b": _BOOLEAN, "f": _ANY | _FLOAT} | dict.fromkeys("iu", _ANY | _BITWISE | _INTEGER)
NAMES = {"convert_element_type", "integer_pow", "polynomial", "round", "select_n"}.union(
    *_BY_KIND.values()
)


def expression(name: str, dtype: np.dtype, *operands: str, result: str = "") -> str:
    """Return the C++ expression that applies the primitive `name` to operands of this `dtype`."""
    if name not in _BY_KIND[dtype.kind] or (name == "mulhi" and dtype.itemsize > 4):
        raise UnsupportedPrimitive(f"{name} of {dtype}")
    bits = 8 * dtype.itemsize
    return _BY_KIND[dtype.kind][name].format(
        *operands, bits=bits, wide=f"u{max(bits, 32)}", f="f" if bits == 32 else "", result=result
    )


def _converted(operand: str, old: np.dtype, new: np.dtype) -> str:
    """Return the expression for a cast. As in XLA, floats saturate at an integer type's bounds."""
    if old.kind == "f" and new.kind in "iu":
        bounds = np.iinfo(new)
        return f"saturate({operand}, {literal(bounds.min, new)}, {literal(bounds.max, new)})"
    return f"({c_type(new)}){operand}"


def _power(writer: Writer, dtype: np.dtype, base: str, exponent: int) -> str:
    """Return the expression for an integer power, by repeated squaring in the same order as JAX."""
    if exponent < 0:
        return expression("div", dtype, literal(1, dtype), _power(writer, dtype, base, -exponent))
    if exponent < 2:
        return base if exponent else literal(1, dtype)
    square = writer.declare(dtype, expression("square", dtype, base))
    rest = _power(writer, dtype, square, exponent // 2)
    return writer.declare(dtype, expression("mul", dtype, base, rest)) if exponent % 2 else rest


def apply(writer: Writer, op: Operation) -> list[Value]:
    """Translate any of the primitives in `NAMES` into a recipe."""
    name, params, operands, (result,) = op
    dtype = operands[0].dtype
    if name not in ("select_n", "pow") and any(operand.dtype != dtype for operand in operands):
        raise UnsupportedPrimitive(f"{name} of mixed types")
    if params.get("out_dtype") not in (None, dtype) or hasattr(params.get("accuracy"), "rtol"):
        raise UnsupportedPrimitive(f"{name} with {params}")
    if name == "bitcast_convert_type" and result.dtype.itemsize != dtype.itemsize:
        raise UnsupportedPrimitive("a bitcast to another width")
    if name == "div" and dtype.kind == "f" and operands[1].constant is not None:
        # XLA multiplies by the reciprocal of a constant divisor, and both must round alike.
        with np.errstate(all="ignore"):
            inverse = writer.known(1 / operands[1].constant, Value((), dtype))
        name, operands = "mul", [operands[0], inverse]

    def recipe(index: Index) -> str:
        found = [
            writer.load(
                each, tuple(at if n != 1 else "0" for at, n in zip(index, each.shape, strict=False))
            )
            for each in operands
        ]
        if name == "convert_element_type":
            return _converted(found[0], dtype, result.dtype)
        if name == "integer_pow":
            return _power(writer, dtype, found[0], params["y"])
        if name == "polynomial":  # by Horner's rule; its coefficients follow x, the lowest first
            total = found[-1]
            for term in found[-2:0:-1]:
                total = f"({c_type(dtype)})({expression('mul', dtype, total, found[0])})"
                total = writer.declare(dtype, expression("add", dtype, total, term))
            return total
        if name == "round":
            even = params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
            suffix = "f" if dtype.itemsize == 4 else ""
            return f"MATH({'rint' if even else 'round'}{suffix})({found[0]})"
        if name == "select_n":
            chosen = found[1]
            for case, other in enumerate(found[2:]):
                chosen = f"pick({found[0]} > {case}, {other}, {chosen})"
            return chosen
        return expression(name, dtype, *found, result=c_type(result.dtype))

    # A constant stays known when it is cast to a float, since it may then be used as a divisor.
    known = operands[0].constant
    stays_known = name == "convert_element_type" and result.dtype.kind == "f" and known is not None
    constant = result.dtype.type(known) if stays_known else None
    return [writer.compute(result, recipe, *operands, constant=constant)]
