"""Where a pilot's chains stay in separate phases, a way across: by which scalar, and how fast.

Chains then take `mcmc.detours` under a bias that fills the valley between the phases. Each draw is
still an unweighted one of the true law, so the usual errors and tests of mixing apply.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgraphs import observables
from jaxgraphs.backend import bits, placement
from jaxgraphs.chains import caveats, driver, warmup
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.entries import Function
from jaxgraphs.rare import tunnelling
from jaxgraphs.rare.density_of_states import Ladder
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample import phases
from jaxgraphs.workflows.sample.state import Crossing, Pace

_TRIED = 2  # scalars
_WIDEST = 1024  # links or degrees between the phases: a crossing takes over its square in steps
_FIRST_SPACING = 0.5  # of the time of a crossing
_BURN_IN = 6  # crossings or spacings: it must empty a phase that may hold half of the starts
_DOUBLINGS = 4  # of the spacing, at most
_MOST_ATTEMPTS = 6  # for each move. A good bias needs 1, and 2 or 3 more to leave a light phase.


def scalars(spec: Spec, swaps: bool) -> dict[str, Function]:
    """Those that are watched, in the order in which they are tried."""
    terms = [term.function for term in spec.terms]
    first = [observables.links, *terms, observables.max_degree]
    watched = warmup.watched(spec, swaps).items()
    return dict(sorted(watched, key=lambda item: [*first, item[1]].index(item[1])))


def sampler_of(found: Crossing, spec: Spec, move: str, schedule: str) -> Sampler:
    valley = tunnelling.Valley(Ladder(found.edges, found.log_probability), found.steps)
    return tunnelling.sampler_for(
        spec, scalars(spec, move == "swap")[found.name], move, schedule, valley
    )


class Way(NamedTuple):
    crossing: Crossing
    pace: Pace
    graphs: Graphs | None = None  # to begin from, if all the weight lies in their phase


def _spans(pilot: warmup.Pilot, window: warmup.Window) -> dict[str, tuple[float, float]]:
    """Of the scalars that tell the phases apart, unless the walk between is too long to try.

    Nor can a phase be weighed that the size of the arrays cuts off.
    """
    known = pilot.measured | warmup.watched(pilot.spec, pilot.swaps, pilot.measured)
    traced = {function: name for name, function in known.items()}
    spans = {name: window.span(traced[f]) for name, f in scalars(pilot.spec, pilot.swaps).items()}
    found = {name: span for name, span in spans.items() if span}
    widths = [np.ptp(found[name]) for name in ("links", "max_degree") if name in found]
    most = np.max(window.traces.get(traced.get(observables.links, ""), 0))
    return {} if max(widths, default=0) > _WIDEST or caveats.on_room(pilot.spec, most) else found


def _is_affordable(pilot: warmup.Pilot, graphs: Graphs, found: Crossing, move: str) -> bool:
    """Whether the moves of one crossing take about as many attempts as the bias predicts.

    Only the graphs that are kept count as moves. If the bias is wrong, or some chains cannot leave
    a light phase, each move can take hundreds of attempts, and a run would last for hours.
    """
    sampler = sampler_of(found, pilot.spec, move, pilot.sampler.schedule)
    sampler.tally_attempts()
    seed, indices = bits.round_seed(pilot.seed, 2**32 - 4), np.arange(len(graphs), dtype=np.uint32)
    walkers = driver.Walkers(sampler, seed, *placement.filled((indices, graphs)))
    while walkers.step < found.steps:
        for moves in walkers.walk_to(walkers.step + sampler.step_multiple):
            pilot.job.advance(moves)
        attempts = np.asarray(walkers.accepted)[: len(graphs)].mean()
        if attempts > _MOST_ATTEMPTS * (found.steps + sampler.step_multiple):
            return False
    return True


def _tried(pilot: warmup.Pilot, first: warmup.Trial, found: Crossing, move: str) -> Way | None:
    """A second pilot, from the same far starts, must find that they now meet."""
    if not _is_affordable(pilot, first.graphs, found, move):
        return None
    sampler = sampler_of(found, pilot.spec, move, pilot.sampler.schedule)
    spacing = (
        math.ceil(_FIRST_SPACING * found.steps / sampler.step_multiple) * sampler.step_multiple
    )
    second = replace(
        pilot, sampler=sampler, spacings=(spacing, spacing << _DOUBLINGS)
    ).choose_pace()
    if not second.pace.settled:
        return None
    if phases.lesser_share(found.log_probability) < phases.NEGLIGIBLE and first.is_steady:
        return Way(replace(found, is_taken=False), replace(first.pace, settled=True), second.graphs)
    burn_in = _BURN_IN * max(2 * spacing, second.pace.spacing)
    return Way(found, replace(second.pace, burn_in=burn_in))


def cross(pilot: warmup.Pilot, trial: warmup.Trial, move: str) -> Way | None:
    spec, seed = pilot.spec, bits.round_seed(pilot.seed, 2**32 - 3)
    contrasts = np.array([np.ptp(trial.window.traces.get(n, 0.0)) for n in sorted(pilot.measured)])
    for name, span in list(_spans(pilot, trial.window).items())[:_TRIED]:
        pilot.job.progress.stage(f"crossing by {name}", None, "moves")
        function = scalars(spec, pilot.swaps)[name]
        valley = tunnelling.learn(seed, spec, move, function, span, trial.graphs, pilot.job)
        if valley and (
            way := _tried(
                pilot, trial, Crossing(name, valley.steps, *valley.ladder, contrasts), move
            )
        ):
            return way
    return None
