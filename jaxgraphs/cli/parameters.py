"""Named parameters in the options of an ensemble, as beta is in --weights growing:beta."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Model

if TYPE_CHECKING:
    from jaxgraphs.model.ensemble import Ensemble

COUNTS = ("nodes", "links", "rows", "max_links")
OPTIONS = (*COUNTS, "fugacity")  # that can be varied under their own names
_OF_WEIGHTS = ("weights", "in_weights", "column_weights")
_NAME = re.compile(r"(?<=[:,=])\s*(?!(?:nan|inf)\b)([A-Za-z_]\w*)\s*(?=[,=]|$)")
_MOST_VALUES = 10**5


def _filled(text: str, value: Callable[[str], object]) -> str:
    """The names of files and of their functions are no parameters."""
    own = re.match(r".*\.py:\w+|.*[/\\][^=]*|", text)
    assert own is not None
    return own[0] + _NAME.sub(lambda name: str(value(name[1])), text[own.end() :])


def _with(model: Model, value: Callable[[str], object]) -> Model:
    texts = {name: getattr(model, name) for name in _OF_WEIGHTS}
    filled: dict = {name: _filled(text, value) for name, text in texts.items() if text}
    return replace(model, term=tuple(_filled(text, value) for text in model.term), **filled)


def names_in(model: Model) -> list[str]:
    found: dict[str, None] = {}
    _with(model, found.setdefault)
    return list(found)


def family_of(model: Model, mean_degree: float | None = None) -> "Callable[..., Ensemble]":
    named = names_in(model)

    def family(**values: float) -> "Ensemble":
        options: dict = {name: each for name, each in values.items() if name not in named}
        point = replace(_with(model, values.__getitem__), **options)
        if mean_degree is not None:
            point = replace(point, links=round(mean_degree * point.nodes / 2))
        return point.build()

    return family


def assignments(option: str, given: tuple[str, ...], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{option} is written as in {example}, not {text!r}.")
        if (name := name.replace("-", "_")) in found:
            raise InputError(f"{option} names {name} twice. Name it once.")
        found[name] = value
    return found


def _values(name: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        low, high, many = text.split(":")
        first, last, count = float(low), float(high), int(many)
    except ValueError:
        raise InputError(
            f"--vary takes a list or a range, as in {name}=2,3,5 or {name}=FIRST:LAST:COUNT, not "
            f"{text!r}."
        ) from None
    if not 2 <= count <= _MOST_VALUES:
        raise InputError(f"The range of {name} needs from 2 to {_MOST_VALUES} values, not {count}.")
    # Rounded, so that 2.3 is the number that a user types to select it.
    return [float(f"{first + (last - first) * at / (count - 1):.12g}") for at in range(count)]


def grid_of(model: Model, vary: tuple[str, ...]) -> dict[str, list]:
    example = "--weights growing:beta --vary beta=2.2:3:5 --vary nodes=256,1024"
    texts, named = assignments("--vary", vary, "beta=2.2,2.5"), names_in(model)
    if not texts:
        raise InputError(f"scan needs something to vary, as in {example}.")
    if lacking := [name for name in named if name not in texts]:
        raise InputError(f"{lacking[0]} has no values. Add --vary {lacking[0]}=..., or a number.")
    grid: dict[str, list] = {name: _values(name, text) for name, text in texts.items()}
    for name in (name for name in grid if name not in named):
        if name not in OPTIONS:
            raise InputError(
                f"Nothing depends on {name}. Vary {', '.join(OPTIONS)}, or a name in --weights or "
                f"--term, as in {example}."
            )
        if getattr(model, name) != getattr(Model, name):
            raise InputError(f"{name} is both given and varied. Drop --{name.replace('_', '-')}.")
        if name in COUNTS:
            if not all(value.is_integer() for value in grid[name]):
                raise InputError(f"The values of {name} must be whole numbers. List them.")
            grid[name] = [int(value) for value in grid[name]]
    return grid
