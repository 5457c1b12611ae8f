"""Warnings that follow from the ensemble itself, whichever job samples it."""

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.chains import starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.given import Given
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import properties_of

WIDE_GAPS = Diagnostic(
    "not-mixed",
    "Wide gaps in the allowed degrees can keep chains apart however long they run. To get around "
    "them, give the missing degrees weights too, and call rare.probability with at_most=0 on a "
    "function that counts the nodes of those degrees. Its argument measure then gives the means of "
    "the ensemble with gaps.",
)


def _unproved(spec: Spec, given: Given) -> str:
    """Name the graphs on which swaps are not proved to be ergodic, or return "" if they are."""
    if spec.components and (spec.directed or given.classes.any()):
        return "forests or connected graphs that have directions, modes, blocks or joint degrees"
    if spec.simple and given.blocks is not None and given.blocks.any():
        return "simple graphs with given numbers of links between blocks"
    is_directed_joint = spec.simple and spec.directed and given.joint
    return "directed graphs with given joint degrees" if is_directed_joint else ""


def on_ergodicity(spec: Spec, move: str, subject: str = "The chains") -> list[Diagnostic]:
    """Warn if the moves are not known to connect all graphs of the ensemble."""
    if spec.given and (graphs := _unproved(spec, spec.given)):
        message = (
            f"{subject} may not reach every graph, since swaps are not proved to be ergodic on "
            f"{graphs}. The results hold for the graphs that swaps reach from the network."
        )
        return [Diagnostic("unchecked", message)]
    if not (spec.simple and spec.has_gaps and move != "swap"):
        return []
    message = (
        f"{subject} may not reach every graph, since the moves are not known to be ergodic on "
        "simple graphs whose allowed degrees have gaps. Giving the missing degrees small weights "
        "removes that doubt."
    )
    return [Diagnostic("unchecked", message)]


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
            f"The chains press against the limit on the number of links: they reached "
            f"{most_seen:.0f} of at most {spec.links}, and graphs with more are missing from the "
            "results. Raise max_links."
        )
    if cause := spec.fugacity.beyond:
        notes.append(
            f"{cause}, so the results hold only for graphs of up to {spec.links} links. Unless you "
            "want that limit, change the weights or the terms, or fix the number of links."
        )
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
            f"The term {name!r} had one value on every graph that was tried, so the search for "
            "phases that it creates had no slope to follow. Graphs on which it has another value "
            "may outweigh those that were seen. Write it as a function that changes in small "
            "steps, or give such a graph to sample as its start. If the term is constant, drop it.",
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
                f"The term {term.name!r} is undefined or infinite on some of the graphs. NaN was "
                "counted as 0, and infinity as a very large number. Give it a finite value on "
                "every graph."
            )
            found.append(Diagnostic("undefined", message))
    return found + _on_flat_terms(spec, constant, climber)
