"""Diagnostics as typed values, and how they reach the user and the stored result."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias, cast

# docs/warnings.md explains each code.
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
    """A warning that a result may be wrong by more than its stated error.

    The message names the cause and a remedy. The manual's page on warnings explains each one. A
    result also keeps the texts of its warnings, in `attrs["warnings"]` or in `notes`.

    Attributes:
        code: the kind of problem, such as "not-mixed" or "few-samples". A program should test this
            and not the message, whose words may change.

    Example:
        To turn every doubtful result into an exception:

        >>> import warnings
        >>> import jax, jaxgraphs as jg
        >>> def is_star(graph):  # too rare to be seen among 16 trees
        ...     return graph.degrees.max() == 19
        >>> with warnings.catch_warnings(action="error", category=jg.SamplingWarning):
        ...     try:
        ...         jg.sample(jax.random.key(0), jg.Trees(20), 8, 2, is_star)
        ...     except jg.SamplingWarning as warning:
        ...         print(warning.code)
        few-samples
    """

    code: Code = "other"


def cause_of(message: str) -> str:
    """Return a warning's first sentence, which gives its cause without the remedy.

    A job that runs another for the user passes on only this, since it has other arguments.
    """
    return message.partition(". ")[0].removesuffix(".") + "."


def overflow(name: str) -> Diagnostic:
    return Diagnostic(
        "overflow",
        f"An integer overflowed in {name}, so its values are wrong. Convert to floats first, as in "
        "graph.degrees.astype(float)**4.",
    )


def shared_noise(name: str) -> Diagnostic:
    return Diagnostic(
        "shared-noise",
        f"Your function {name!r} draws random numbers from a fixed key, so every graph gets the "
        "same ones and the error is too small. Let it take a key, as in f(key, graph).",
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
