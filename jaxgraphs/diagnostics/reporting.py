"""Diagnostics as typed values, and how they reach the user and the stored result."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias, cast

# docs/errors.md explains each code.
Code: TypeAlias = Literal[
    "not-mixed",
    "unchecked",
    "few-samples",
    "not-reached",
    "time-limit",
    "truncated",
    "undefined",
    "overflow",
    "shared-noise",
    "poor-fit",
    "no-estimate",
    "other",
]


class Diagnostic(NamedTuple):
    """A reason to doubt a result. Programs test the `code`, and people read the `message`."""

    code: Code
    message: str


class SamplingWarning(UserWarning):
    """A result may be wrong by more than its stated error.

    The message names the cause and a remedy. The attribute `code`, such as "not-mixed", tells a
    program the kind of problem. The manual's page on errors lists the codes.

    Example:
        To turn every doubtful result into an exception:

        >>> import warnings
        >>> import jaxgraphs as jg
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jg.SamplingWarning)
    """

    code: Code = "other"


def overflow(name: str) -> Diagnostic:
    return Diagnostic(
        "overflow",
        f"An integer overflowed in {name}, so its values are wrong. Convert to floats first, as in "
        "graph.degrees.astype(float)**4.",
    )


def shared_noise(name: str) -> Diagnostic:
    return Diagnostic(
        "shared-noise",
        f"{name} draws random numbers from a fixed key, so every graph gets the same ones and the "
        "error is too small. Let it take a key, as f(key, graph).",
    )


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Issue a `SamplingWarning` for each diagnostic, at the line of the public call."""
    for code, message in diagnostics:
        warning = SamplingWarning(message)
        warning.code = code
        warnings.warn(warning, stacklevel=3)


def messages(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [each.message for each in diagnostics]


def to_attributes(diagnostics: list[Diagnostic], name: str = "warnings") -> dict[str, str]:
    """Return the attributes that store diagnostics in a Dataset, with one message on each line."""
    lines = [" ".join(each.message.splitlines()) for each in diagnostics]
    return {name: "\n".join(lines), f"{name}_codes": " ".join(each.code for each in diagnostics)}


def from_attributes(attributes: Mapping, name: str = "warnings") -> list[Diagnostic]:
    """Read what `to_attributes` stored. A message that was stored without a code gets "other"."""
    codes = iter(attributes.get(f"{name}_codes", "").split())
    lines = attributes.get(name, "").splitlines()
    return [Diagnostic(cast(Code, next(codes, "other")), line) for line in lines]
