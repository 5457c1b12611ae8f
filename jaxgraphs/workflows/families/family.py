"""A family of ensembles: a user's function from parameters to an ensemble, with its checks."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

from jaxgraphs.base.errors import InputError
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.snapshots import Snapshot

Value: TypeAlias = float | str
Values: TypeAlias = Mapping[str, Value]


class Impossible(InputError):
    """The family has no ensemble at these values."""


def in_words(values: Values) -> str:
    """Return the values as text, such as "beta = 2.5, nodes = 64"."""
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


class Family:
    """A function `build` that returns an ensemble, given keyword arguments with these `names`.

    Set `rows` to give all ensembles with a fugacity the same capacity for links, so that they share
    their compiled programs and their graphs.
    """

    def __init__(self, build: Callable[..., Ensemble], names: Iterable[str]) -> None:
        if not callable(build):
            raise InputError(
                "family must be a function from parameters to an ensemble, such as lambda beta: "
                f"Trees(1024, weights.growing_network(beta)), not {type(build).__name__}."
            )
        given = dict.fromkeys(names)
        try:
            inspect.signature(build).bind(**given)
        except TypeError as error:
            raise InputError(
                f"The family cannot be called with {', '.join(map(str, given))} ({error}). Name "
                "the parameters as its arguments are named."
            ) from None
        self.rows: int | None = None
        self._build = build

    def at(self, values: Values) -> Spec:
        """Return the specification of the ensemble at these values, or raise `Impossible`."""
        try:
            ensemble = self._build(**values)
        # The user's own arithmetic may fail too, as math.log does below zero.
        except (ValueError, ArithmeticError) as error:
            raise Impossible(str(error)) from error
        spec = spec_of(ensemble)
        if (sized := spec.with_capacity(self.rows or spec.links)) is spec:
            return spec
        # A user's function was traced at the ensemble's own capacity, which varies with the values.
        terms = [
            term._replace(function=term.function.on(sized.template))
            if isinstance(term.function, Snapshot)
            else term
            for term in spec.terms
        ]
        return replace(sized, terms=tuple(terms))
