"""Where a pilot's chains stay in separate phases, a way across: by which scalar, and how fast.

Chains then take `mcmc.detours` under a bias that fills the valley between the phases. Each draw is
still an unweighted one of the true law, so the usual errors and tests of mixing apply.
"""

import math
from dataclasses import replace

from jaxgraphs import observables
from jaxgraphs.compute import bits
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.observables.entries import Function
from jaxgraphs.rare import crossing
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.runs import tuning
from jaxgraphs.runs.state import Crossing, Pace

_TRIED = 2  # scalars
_FIRST_SPACING = 0.5  # of the time of a crossing
_BURN_IN = 6  # crossings or spacings: it must empty a phase that may hold half of the starts
_DOUBLINGS = 4  # of the spacing, at most


def scalars(spec: Spec, swaps: bool) -> dict[str, Function]:
    """Those that are watched, in the order in which they are tried."""
    terms = [term.function for term in spec.terms]
    first = [observables.links, *terms, observables.max_degree]
    watched = tuning.watched(spec, swaps).items()
    return dict(sorted(watched, key=lambda item: [*first, item[1]].index(item[1])))


def sampler_of(found: Crossing, spec: Spec, move: str, schedule: str) -> Sampler:
    valley = crossing.Valley(Ladder(found.edges, found.log_probability), found.steps)
    return crossing.sampler_for(
        spec, scalars(spec, move == "swap")[found.name], move, schedule, valley
    )


def cross(pilot: tuning.Pilot, trial: tuning.Trial, move: str) -> tuple[Crossing, Pace] | None:
    """A second pilot, from the same far starts, must find that they now meet."""
    spec = pilot.spec
    known = pilot.measured | tuning.watched(spec, pilot.swaps, pilot.measured)
    traced = {function: name for name, function in known.items()}
    spans = [
        (name, function, span)
        for name, function in scalars(spec, pilot.swaps).items()
        if (span := trial.window.span(traced[function]))
    ]
    for name, function, span in spans[:_TRIED]:
        pilot.job.progress.stage(f"crossing by {name}", None, "moves")
        seed = bits.round_seed(pilot.seed, 2**32 - 3)
        if valley := crossing.learn(seed, spec, move, function, span, trial.graphs, pilot.job):
            found = Crossing(name, valley.steps, *valley.ladder)
            sampler = sampler_of(found, spec, move, pilot.sampler.schedule)
            first = math.ceil(_FIRST_SPACING * valley.steps / sampler.grain) * sampler.grain
            second = replace(pilot, sampler=sampler, spacings=(first, first << _DOUBLINGS))
            if (pace := second.choose_pace().pace).settled:
                return found, replace(pace, burn_in=_BURN_IN * max(2 * first, pace.spacing))
    return None
