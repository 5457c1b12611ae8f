"""Named parameters in the options of an ensemble, for the commands scan and infer.

A name may stand in place of a number, as beta does in --weights growing:beta. The options then
define a family: a function that writes values over the names and builds the ensemble.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Model

if TYPE_CHECKING:
    from jaxgraphs.io import Network
    from jaxgraphs.model.ensemble import Ensemble

_WEIGHT_OPTIONS = ("weights", "in_weights", "column_weights")
# A parameter is a word other than nan or inf that stands between one of : , = and either a comma,
# an = or the end of the text.
_PARAMETER = re.compile(
    r"""
    ^.*\.py:\w+ | ^.*[/\\][^=]*  # skip a user's function or a path, which holds no parameter
    | ^\s*(?:matching_links|node_covariate):[^=]*  # and so the name of an attribute
    | (?<=[:,=]) \s* (?!(?:nan|inf)\b) (?P<name>[A-Za-z_]\w*) \s* (?=[,=]|$)
    """,
    re.VERBOSE,
)


def _substitute(model: Model, value_of: Callable[[str], object]) -> Model:
    """Return the options with each parameter's name replaced by `value_of(name)`."""

    def fill(text: str) -> str:
        return _PARAMETER.sub(lambda m: str(value_of(m["name"])) if m["name"] else m[0], text)

    weights: dict = {name: fill(text) for name in _WEIGHT_OPTIONS if (text := getattr(model, name))}
    return replace(model, term=tuple(map(fill, model.term)), **weights)


def names_in(model: Model) -> list[str]:
    """Return the names of the parameters, in order of appearance and each once."""
    found: list[str] = []
    _substitute(model, found.append)
    return list(dict.fromkeys(found))


def family_of(
    model: Model, mean_degree: float | None = None, network: "Network | None" = None
) -> "Callable[..., Ensemble]":
    """Return the function from values of the parameters to an ensemble.

    That function also accepts fields of `Model`, such as `nodes`. With `mean_degree`, it sets the
    number of links to mean_degree * nodes / 2, rounded. Terms may name attributes of the `network`.
    """
    named = names_in(model)

    def family(**values: float) -> "Ensemble":
        options: dict = {name: each for name, each in values.items() if name not in named}
        point = replace(_substitute(model, values.__getitem__), **options)
        if mean_degree is not None:
            point = replace(point, links=round(mean_degree * point.nodes / 2))
        return point.build(network)

    return family


def assignments(option: str, given: tuple[str, ...], example: str) -> dict[str, str]:
    """Return {NAME: TEXT} for the values of a repeated option, each written NAME=TEXT.

    A hyphen in NAME becomes an underscore. The flag `option` and the `example` are for messages.
    """
    found: dict[str, str] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{option} is written as in {example}, not {text!r}.")
        if (name := name.replace("-", "_")) in found:
            raise InputError(f"{option} names {name} twice. Name it once.")
        found[name] = value
    return found
