"""Warnings that follow from the ensemble itself, whichever job samples it."""

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.chains import starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import properties_of

WIDE_GAPS = Diagnostic(
    "not-mixed",
    "Wide gaps in the allowed degrees can keep chains apart at any effort. Then give the missing "
    "degrees weights too, and take rare.probability of the number of nodes that have them, with "
    "at_most=0: its measure= gives the means of this ensemble.",
)


def on_ergodicity(spec: Spec, move: str, subject: str = "The chains") -> list[Diagnostic]:
    """Warn if the moves are not known to connect all graphs of the ensemble."""
    if not (spec.simple and spec.has_gaps and move != "swap"):
        return []
    cause = "ergodicity is not known for simple graphs whose allowed degrees have gaps"
    return [Diagnostic("unchecked", f"{subject} may not reach every graph: {cause}.")]


def on_capacity(spec: Spec, most_seen: float) -> list[Diagnostic]:
    """Warn if the size of the arrays cuts off graphs that have weight under a fugacity.

    The missing graphs may shift a mean as soon as a chain comes near the limit.

    The arrays hold `spec.links` links, and `most_seen` is the most that any chain had.
    """
    if not (spec.fugacity and spec.fugacity.is_cut):
        return []
    notes = []
    if most_seen >= spec.links - spec.links**0.5 / 2:
        notes.append(
            f"The chains press against the size of the arrays, with {most_seen:.0f} links of "
            f"{spec.links}, so the results lack the graphs beyond. Raise max_links."
        )
    if cause := spec.fugacity.beyond:
        notes.append(f"{cause}, so the results hold only for graphs of up to {spec.links} links.")
    return [Diagnostic("truncated", note) for note in notes]


def _on_flat_terms(spec: Spec, constant: list[str], climber: Climber) -> list[Diagnostic]:
    """Warn of each term that is `constant` on the run's graphs, and that no climb could move."""
    try:
        flat = starts.climbed(spec, climber).flat if constant else ()
    except InputError:  # there are no default starts to climb from
        return []
    return [
        Diagnostic(
            "unchecked",
            f"The term {name} had one value on every graph that was tried, so the search for its "
            "phases had no slope to follow. If some graphs give it another value, they may "
            "outweigh those that were seen. Write it as a smooth function, or begin from such a "
            "graph with start=. If it is constant, drop it.",
        )
        for name in constant
        if name in flat
    ]


def on_terms(spec: Spec, graphs: Graphs, climber: Climber) -> list[Diagnostic]:
    """Warn of terms that overflow, are constant or are undefined on `graphs`.

    Only the terms that have no change statistic can have such faults.
    """
    terms = [
        t
        for t in spec.terms
        if not ((properties := properties_of(t.function)) and properties.update_on(spec))
    ]
    if not terms:
        return []
    values, overflowed = catalogue.measure_guarded([term.function for term in terms], graphs)
    found, constant = [], []
    for term, own, overflows in zip(terms, values, overflowed.T, strict=True):
        if overflows.any():
            found.append(reporting.overflow(term.name))
        if (own == own[0]).all() and not term.label:
            constant.append(term.name)
        if not np.isfinite(own).all():
            message = (
                f"The term {term.name} is undefined or infinite on some of the graphs. NaN counted "
                "as 0, and infinity as a very large number. Give it a finite value on every graph."
            )
            found.append(Diagnostic("undefined", message))
    return found + _on_flat_terms(spec, constant, climber)
