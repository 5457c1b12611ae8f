"""The arguments that the kinds share: terms, and a number of links that may fluctuate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.fugacity import Outlook, outlook
from jaxgraphs.model.spec import Factor, Fugacity, Side, Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import Observable
from jaxgraphs.observables.snapshots import Snapshot

Terms: TypeAlias = Mapping[Observable, float] | None

_LEEWAY = 4  # times the links that the node weights call for, where other weights may add more
_RARE_LEEWAY = 4  # times the rows or the nodes, for rare graphs. Some tails have no end.
_FEW_PAIRS = 2**13  # then there is room for them all
_MOST_BY_DEFAULT = 2**24
_LARGEST_COEFFICIENT = 1e12


def _coefficients(terms: Terms) -> dict[Observable, float]:
    if not isinstance(terms, Mapping | None):
        raise InputError(
            "terms must map observables to coefficients, as in {'triangles': 0.8}, not "
            f"{terms!r:.60}."
        )
    found = {}
    for wanted, given in (terms or {}).items():
        what = f"The coefficient of {getattr(wanted, '__name__', wanted)}"
        found[wanted] = checks.number(what, given)
        if abs(found[wanted]) > _LARGEST_COEFFICIENT:
            raise InputError(f"{what} is beyond {_LARGEST_COEFFICIENT:g}. Rescale the observable.")
    return found


def with_terms(spec: Spec, terms: Terms) -> Spec:
    if not (given := _coefficients(terms)):
        return spec
    factors: dict[str, Factor] = {}
    for wanted, coefficient in given.items():
        name, function = catalogue.name_of(wanted), catalogue.resolve(wanted, spec.template)
        catalogue.refuse_noise(name, function, spec.template, "a term")
        if isinstance(function, Snapshot):
            function.detach()
        while name in factors:
            name += "_"
        factors[name] = Factor(name, function, coefficient, catalogue.label_of(function))
    return replace(spec, terms=tuple(factors.values()))


class Size(NamedTuple):
    """As the user gave it."""

    links: int | None
    fugacity: float | None
    max_links: int | None
    connected: bool = False

    def of(
        self, nodes: int, sides: tuple[Side, ...], simple: bool, terms: Terms, is_weighted: bool
    ) -> tuple[int, Fugacity | None]:
        """The rows of the arrays, and the fugacity. `is_weighted`: the links have weights."""
        if (self.links is None) == (self.fugacity is None):
            raise InputError(
                "Give either links, for a fixed number of them, or the fugacity of each."
            )
        if self.fugacity is None:
            if self.max_links is not None:
                raise InputError("max_links is for an ensemble with a fugacity. Drop it.")
            return checks.size("links", self.links), None
        value = checks.number("fugacity", self.fugacity, above=0)
        others = {catalogue.label_of(key): c for key, c in _coefficients(terms).items()}
        log_value = math.log(value) + others.pop("links", 0)
        weights, stiffness = (
            [side.weights for side in sides],
            others.get("degree_moment", 0) / nodes,
        )
        seen = outlook(weights, nodes, simple, log_value, stiffness)
        links = int(min(self._rows(seen, nodes, bool(others) or is_weighted), seen.limit))
        beyond = "Without max_links this ensemble has no finite sum" * seen.diverges
        if simple and others.get("triangles", 0) * math.comb(nodes, 3) > seen.complete_lacks:
            beyond = "Its triangles make the complete graph outweigh all that the arrays can hold"
        may_grow = self.max_links is None and not beyond
        most = int(min(_RARE_LEEWAY * max(links, nodes), seen.limit)) if may_grow else links
        is_cut = links + 1 <= seen.limit
        return links, Fugacity(value, min(seen.typical, links), is_cut, beyond, seen.limit, most)

    def _rows(self, seen: Outlook, nodes: int, may_grow: bool) -> int:
        if seen.limit < 1:
            raise InputError("No graph of this ensemble has a link. Allow more nodes or degrees.")
        if self.max_links is not None:
            return checks.size("max_links", self.max_links)
        if seen.diverges:
            raise InputError(
                "This ensemble has no finite sum: ever more links gather on its hubs, and outweigh "
                "all else. Fix the number of links; cut the weights off with weights.table, or let "
                "them fall like 1 / n!; or set max_links, on which the results will then depend."
            )
        return _default_size(seen.most + nodes * self.connected, seen.limit, may_grow)


def _default_size(most: int, limit: float, may_grow: bool) -> int:
    """Rounded up, so that ensembles of like fugacity share their compiled kernels."""
    if may_grow and limit <= _FEW_PAIRS:
        return int(limit)
    if most > _MOST_BY_DEFAULT:
        raise InputError(
            f"At this fugacity the weights favour graphs of over {_MOST_BY_DEFAULT:,} links. "
            "Lower it, cut the weights off with weights.table, or set max_links."
        )
    links = (most + 8) * (_LEEWAY if may_grow else 1)
    step = 1 << links.bit_length() - 3
    return -(-links // step) * step
