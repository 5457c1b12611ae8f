"""What a run must say of its ensemble's terms, and of the size of its arrays."""

import numpy as np

from jaxgraphs.chains import starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.diagnostics import reporting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import facts_of
from jaxgraphs.samplers.sampler import Sampler


def on_cost(sampler: Sampler) -> str:
    layout = sampler.kernel.layout
    notes = [
        f"{name} has no local update here, so each move measures it afresh, at the cost of "
        f"roughly {float(f'{term.cost(layout):.1g}'):,.0f} plain moves."
        for name, term in zip(sampler.names, sampler.kernel.terms, strict=False)
        if not term.is_local
    ]
    return " ".join(notes + [f"{note}." for note in sampler.fallback_notes])


def on_room(spec: Spec, most_seen: float) -> list[str]:
    """Near the limit, though not at it, the missing graphs may already shift a mean."""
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
    return notes


def _on_flat_terms(spec: Spec, constant: list[str], climber: Climber) -> list[str]:
    """Of the terms that are `constant` on the run's graphs, those that no climb could move."""
    try:
        flat = starts.climbed(spec, climber).flat if constant else ()
    except ValueError:  # there are no default starts to climb from
        return []
    return [
        f"The term {name} had one value on every graph that was tried, so the search for its "
        "phases had no slope to follow. If some graphs give it another value, they may outweigh "
        "those that were seen. Write it as a smooth function, or begin from such a graph with "
        "start=. If it is constant, drop it."
        for name in constant
        if name in flat
    ]


def on_terms(spec: Spec, graphs: Graphs, climber: Climber) -> list[str]:
    """Of those that are measured afresh, which alone can be undefined or overflow."""
    terms = [
        t for t in spec.terms if not ((facts := facts_of(t.function)) and facts.update_on(spec))
    ]
    if not terms:
        return []
    values, overflowed = catalogue.measure_guarded([term.function for term in terms], graphs)
    notes = [
        reporting.overflow(t.name).message
        for t, f in zip(terms, overflowed.T, strict=True)
        if f.any()
    ]
    constant = [
        t.name for t, v in zip(terms, values, strict=True) if (v == v[0]).all() and not t.label
    ]
    notes += _on_flat_terms(spec, constant, climber)
    return notes + [
        f"The term {term.name} is undefined or infinite on some of the graphs. NaN counted as 0, "
        "and infinity as a very large number. Give it a finite value on every graph."
        for term, found in zip(terms, values, strict=True)
        if not np.isfinite(found).all()
    ]


def on_ergodicity(spec: Spec, move: str, subject: str = "The chains") -> list[str]:
    if not (spec.simple and spec.has_gaps and move != "swap"):
        return []
    return [
        f"{subject} may not reach every graph: ergodicity is not known for simple graphs whose "
        "allowed degrees have gaps."
    ]
