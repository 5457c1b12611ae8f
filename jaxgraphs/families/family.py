"""A user's function from parameters to an ensemble."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import FunctionType
from typing import TypeAlias

from jaxgraphs.ensembles.ensemble import Ensemble, spec_of
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.observables.entries import Function

Value: TypeAlias = float | str
Values: TypeAlias = Mapping[str, Value]


class Impossible(ValueError):
    """The family has no ensemble at these values."""


def in_words(values: Values) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def _captured(function: FunctionType) -> list[object]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    keywords = (function.__kwdefaults__ or {}).values()
    return [
        function.__code__,
        function.__globals__,
        *cells,
        *(function.__defaults__ or ()),
        *keywords,
    ]


def _are_alike(first: object, second: object) -> bool:
    """Whether one `def` or `lambda` made both, from the same things."""
    if not (isinstance(first, FunctionType) and isinstance(second, FunctionType)):
        return False
    return first.__code__ is second.__code__ and all(
        one is other or (type(one) is type(other) in (int, float, str) and one == other)
        for one, other in zip(_captured(first), _captured(second), strict=True)
    )


class Family:
    """With `rows`, ensembles with a fugacity all have arrays of that size."""

    def __init__(self, build: Callable[..., Ensemble], names: Iterable[str]) -> None:
        if not callable(build):
            raise ValueError(
                "family must be a function from parameters to an ensemble, such as lambda beta: "
                f"Trees(1024, weights.growing_network(beta)), not {type(build).__name__}."
            )
        given = dict.fromkeys(names)
        try:
            inspect.signature(build).bind(**given)
        except TypeError as error:
            raise ValueError(
                f"The family cannot be called with {', '.join(map(str, given))} ({error}). Name "
                "the parameters as its arguments are named."
            ) from None
        self.rows: int | None = None
        self._build = build
        self._functions: list[Function] = []

    def _known(self, function: Function) -> Function:
        """A term that is defined anew in each call would be compiled anew."""
        for earlier in self._functions:
            if earlier is function or _are_alike(earlier, function):
                return earlier
        self._functions.append(function)
        return function

    def at(self, values: Values) -> Spec:
        try:
            ensemble = self._build(**values)
        except (ValueError, ArithmeticError) as error:
            raise Impossible(str(error)) from error
        spec = spec_of(ensemble)
        if any(not term.label for term in spec.terms):
            terms = (term._replace(function=self._known(term.function)) for term in spec.terms)
            spec = replace(spec, terms=tuple(terms))
        return spec.with_rows(self.rows or spec.links)
