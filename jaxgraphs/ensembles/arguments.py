"""Turn the arguments that all ensembles share into a `Spec`.

This module checks the terms, each of which adds coefficient * observable to a graph's log weight.
It also checks the choice between a fixed number of links and a fugacity, which is a weight for each
link and lets their number vary. With a fugacity it chooses the capacity, which is the largest
number of links that the arrays hold.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import jax
from jax import Array

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.fugacity import LinkEstimate, estimate_links
from jaxgraphs.model.given import Given
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Factor, Fugacity, Side, Spec, Traced, Wiring
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Observable
from jaxgraphs.observables.snapshots import Snapshot, mention
from jaxgraphs.weights import split_traced

Terms: TypeAlias = Mapping[Observable, float] | None

# Terms and link weights may favour more links than the node weights do, so with them the default
# capacity is this many times larger. More would be reached less often, but cost memory and time.
_CAPACITY_FACTOR = 4
# If the degrees allow at most this many links, an ensemble with terms or link weights gets the
# capacity for all of them, since arrays of that size are cheap.
_MAX_FULL_CAPACITY = 2**13
# A search for rare graphs may enlarge the arrays to this multiple of the capacity or of the number
# of nodes, whichever is larger. A bound is needed because some tails have no end.
_RARE_CAPACITY_FACTOR = 4
# Beyond this many links (128 MiB of edges for each graph), the user must set the capacity.
_MAX_DEFAULT_CAPACITY = 2**24
# Kernels multiply coefficients by observables in float32. This keeps the product from overflowing.
MAX_COEFFICIENT = 1e12


def make_spec(
    kind: str,
    wiring: Wiring,
    nodes: int,
    links: int | None,
    sides: tuple[Side, ...],
    *,
    terms: Terms,
    simple: bool = False,
    connected: bool = False,
    options: tuple[str, ...] = (),
    link_log_weight: LinkLogWeight | None = None,
    fugacity: float | None = None,
    max_links: int | None = None,
    given: Given | None = None,
) -> Spec:
    """Return the `Spec` of an ensemble.

    `links`, `terms`, `fugacity` and `max_links` are as the user gave them, and are checked here.
    The other arguments become the fields of the same names.
    """
    if (links is None) == (fugacity is None):
        raise InputError(
            "Give either links, to fix the number of links, or fugacity, to let it fluctuate. "
            "Exactly one of the two is needed."
        )
    checked = _checked_coefficients(terms)
    value = None if fugacity is None else checks.parameter("fugacity", fugacity, above=0)
    concrete, traced_logs = zip(*(split_traced(side.weights) for side in sides), strict=True)
    sides = tuple(side._replace(weights=w) for side, w in zip(sides, concrete, strict=True))
    coefficients = {name: 0.0 if isinstance(c, Array) else c for name, c in checked.items()}
    traced = Traced(traced_logs, tuple(map(_if_traced, checked.values())), _if_traced(value))
    is_traced = bool(jax.tree.leaves(traced))
    if value is None:
        if max_links is not None:
            raise InputError(
                "max_links applies only to an ensemble with a fugacity. Leave it out, or give "
                "fugacity in place of links."
            )
        capacity, per_link = checks.size("links", links), None
    else:
        capacity, per_link = _capacity_and_fugacity(
            1.0 if isinstance(value, Array) else value,
            max_links,
            nodes,
            sides,
            coefficients,
            simple=simple,
            connected=connected,
            has_link_weights=link_log_weight is not None,
            is_traced=is_traced,
        )
    spec = Spec(
        kind,
        wiring,
        nodes,
        capacity,
        sides,
        simple=simple,
        connected=connected,
        options=options,
        link_log_weight=link_log_weight,
        fugacity=per_link,
        given=given,
    )
    if not (coefficients or is_traced):
        return spec
    return replace(spec, terms=_factors(spec, coefficients), traced=traced if is_traced else None)


def _if_traced(value: float | Array | None) -> Array | None:
    return value if isinstance(value, Array) else None


def _checked_coefficients(terms: Terms) -> dict[Observable, float | Array]:
    if not isinstance(terms, Mapping | None):
        raise InputError(
            "terms must map observables to coefficients, as in {'triangles': 0.8}, not "
            f"{terms!r:.60}."
        )
    coefficients = {}
    for observable, given in (terms or {}).items():
        name = catalogue.name_of(observable)
        what = f"The coefficient of {f'the {mention(name)}' if callable(observable) else name}"
        coefficients[observable] = value = checks.parameter(what, given)
        if isinstance(value, float) and abs(value) > MAX_COEFFICIENT:
            raise InputError(
                f"{what} must not exceed {MAX_COEFFICIENT:g} in size. Rescale the observable."
            )
    return coefficients


def _factors(spec: Spec, coefficients: dict[Observable, float]) -> tuple[Factor, ...]:
    """Resolve each term's observable for the graphs of `spec`, and give it a unique name."""
    factors: dict[str, Factor] = {}
    for wanted, coefficient in coefficients.items():
        name, function = catalogue.name_of(wanted), catalogue.resolve(wanted, spec.template)
        catalogue.refuse_noise(name, function, spec.template, is_term=True)
        if isinstance(function, Snapshot):
            function.detach()
        while name in factors:
            name += "_"
        factors[name] = Factor(name, function, coefficient, catalogue.label_of(function))
    return tuple(factors.values())


def _capacity_and_fugacity(
    value: float,
    max_links: int | None,
    nodes: int,
    sides: tuple[Side, ...],
    coefficients: dict[Observable, float],
    *,
    simple: bool,
    connected: bool,
    has_link_weights: bool,
    is_traced: bool,
) -> tuple[int, Fugacity]:
    """Return the capacity of an ensemble whose links each weigh `value`, and its `Fugacity`."""
    terms = {catalogue.label_of(key): coefficient for key, coefficient in coefficients.items()}
    log_value = math.log(value) + terms.pop("links", 0)  # a term in the links is itself a fugacity
    estimate = estimate_links(
        sides,
        simple,
        log_value,
        # A term in the mean squared degree adds this times n**2 to a node of degree n.
        stiffness=terms.get("degree_moment", 0) / nodes,
    )
    if estimate.limit < 1:
        raise InputError(
            "No graph of this ensemble has a link. Use more nodes, or give a positive weight to "
            "a degree above 0 that so few nodes can have."
        )
    if max_links is None and is_traced and estimate.limit > _MAX_FULL_CAPACITY:
        raise InputError(
            "The number of links cannot be foreseen from traced parameters, and it sets the size "
            "of the arrays. Give max_links, well above the links that you expect."
        )
    if max_links is None:
        # The estimate ignores connectedness, which can call for up to N further links.
        wanted = _default_capacity(
            estimate, nodes if connected else 0, bool(terms) or has_link_weights or is_traced
        )
    else:
        wanted = checks.size("max_links", max_links)
    capacity = int(min(wanted, estimate.limit))

    # `beyond` says why graphs with more links than the capacity matter, if they are known to.
    beyond = "Without max_links this ensemble has no finite sum" if estimate.diverges else ""
    triangles = math.comb(nodes, 3) if simple and sides[0].boxes == nodes else 0  # if complete
    if terms.get("triangles", 0) * triangles > estimate.complete_graph_deficit:
        beyond = (
            "The term in triangles makes the complete graph outweigh all graphs within max_links"
        )
    may_enlarge = max_links is None and not beyond
    enlarged = int(min(_RARE_CAPACITY_FACTOR * max(capacity, nodes), estimate.limit))
    return capacity, Fugacity(
        value,
        typical=min(estimate.typical, capacity),
        is_cut=capacity + 1 <= estimate.limit,
        beyond=beyond,
        limit=estimate.limit,
        most=enlarged if may_enlarge else capacity,
    )


def _default_capacity(estimate: LinkEstimate, extra_links: int, has_other_weights: bool) -> int:
    """Return a capacity that the ensemble is very unlikely to reach.

    It is rounded up to three significant bits, so that ensembles of similar fugacity share their
    compiled kernels.

    `extra_links` is added to the estimate. `has_other_weights` says whether there are terms or link
    weights, which may favour more links than the estimate expects.
    """
    if estimate.diverges:
        raise InputError(
            "This ensemble has no finite sum over the number of links, because its weights fall "
            "so slowly that ever larger hubs outweigh all other graphs. Give links in place of "
            "fugacity, cut the weights off with weights.table, or let them fall like 1 / n!. Or "
            "set max_links, on which the results will then depend."
        )
    if has_other_weights and estimate.limit <= _MAX_FULL_CAPACITY:
        return int(estimate.limit)
    most = estimate.most + extra_links
    if most > _MAX_DEFAULT_CAPACITY:
        raise InputError(
            f"At this fugacity the weights favour graphs of over {_MAX_DEFAULT_CAPACITY:,} links. "
            "Lower the fugacity, cut the weights off with weights.table, or set max_links."
        )
    # The 8 leaves a margin on tiny graphs, and ensures that there are three bits to round to.
    links = (most + 8) * (_CAPACITY_FACTOR if has_other_weights else 1)
    step = 1 << (links.bit_length() - 3)
    return -(-links // step) * step
