"""Carry the chains of `sample` through a first-order transition.

If the pilot's chains stay in separate phases, this module picks a scalar that tells the phases
apart, has `rare.tunnelling` learn a multicanonical bias on it, and runs a second pilot under that
bias. The bias is removed by rejection sampling, so each draw is still an unweighted one of the true
law, and the usual errors and tests of convergence apply.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgraphs import observables
from jaxgraphs.backend import bits
from jaxgraphs.chains import caveats
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.pilot import Pilot, monitored
from jaxgraphs.chains.warmup import Trial, WarmUpResult
from jaxgraphs.diagnostics import phases
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.rare import tunnelling
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.samplers.wrappers.rejection import Rejection
from jaxgraphs.workflows.sample.state import Crossing

# At most this many scalars are tried, the likeliest first, since each failure costs a whole budget.
_TRIED = 2
# No bias is tried if the phases differ by more than this in their links or their largest degree.
# A crossing from one to the other is a random walk, so it takes at least that difference squared.
_WIDEST = 1024
# The second pilot begins with a spacing of half a crossing, and may double it four times. A bias
# that needs more was timed wrongly, and is not trusted.
_FIRST_SPACING, _DOUBLINGS = 0.5, 4
_BURN_IN = 6  # crossings or spacings. It must empty a light phase that holds half of the starts.
# The most attempts for each move that is kept. A good bias needs 1, and 2 or 3 more while the
# chains leave a light phase, which is one of little probability.
_MOST_ATTEMPTS = 6


class TunnellingPlan(NamedTuple):
    """How to run the real chains."""

    crossing: Crossing
    warm_up: WarmUpResult
    graphs: Graphs | None = None  # to begin from, if all the weight lies in their phase


def _candidates(spec: Spec, swaps: bool) -> dict[str, Function]:
    """Return the monitored scalars, in the order in which a bias on them is tried."""
    first = [observables.links, *(term.function for term in spec.terms), observables.max_degree]
    named = monitored(spec, swaps).items()
    return dict(sorted(named, key=lambda item: [*first, item[1]].index(item[1])))


def sampler_of(crossing: Crossing, spec: Spec, move: str, schedule: str) -> Sampler:
    """Build the sampler that runs under this bias."""
    density = DensityOfStates(crossing.edges, crossing.log_probability)
    learned = tunnelling.MulticanonicalBias(density, crossing.steps)
    function = monitored(spec, move == "swap")[crossing.name]
    return tunnelling.sampler_for(spec, function, move, schedule, learned)


def _spans(pilot: Pilot, traces: dict[str, np.ndarray]) -> dict[str, tuple[float, float]]:
    """Return each candidate that tells the phases apart, with its values in the outer two.

    There are none if the phases are too far apart, or if the size of the arrays cuts one off.
    """
    by_function = {f: traces[name] for name, f in pilot.functions.items() if name in traces}
    found = {
        name: span
        for name, function in _candidates(pilot.spec, pilot.swaps).items()
        if function in by_function and (span := phases.span(by_function[function]))
    }
    widths = [np.ptp(found[name]) for name in ("links", "max_degree") if name in found]
    is_cut_off = caveats.on_capacity(pilot.spec, np.max(by_function.get(observables.links, 0)))
    return {} if max(widths, default=0) > _WIDEST or is_cut_off else found


def _is_affordable(pilot: Pilot, graphs: Graphs, crossing: Crossing) -> bool:
    """Return whether the moves of one crossing take about as many attempts as the bias predicts.

    Only the graphs that are kept count as moves. If the bias is wrong, or some chains cannot leave
    a light phase, each move can take hundreds of attempts, and a run would last for hours.
    """
    sampler = sampler_of(crossing, pilot.spec, pilot.move, pilot.sampler.schedule)
    *inner, outer = sampler.wrappers
    assert isinstance(outer, Rejection)
    sampler.wrappers = (*inner, outer._replace(counts_attempts=np.True_))
    driver = Driver.start(sampler, bits.round_seed(pilot.seed, 2**32 - 4), graphs, pilot.job)
    attempts, most = 0.0, _MOST_ATTEMPTS * (crossing.steps + sampler.step_multiple)
    while driver.step < crossing.steps and attempts <= most:
        attempts += driver.without_copies(driver.advance(sampler.step_multiple)).mean()
    return attempts <= most


def _confirmed(pilot: Pilot, first: Trial, crossing: Crossing) -> TunnellingPlan | None:
    """Return a plan if a second pilot, from the same starts, finds that the bias joins them."""
    sampler = sampler_of(crossing, pilot.spec, pilot.move, pilot.sampler.schedule)
    multiple = sampler.step_multiple
    spacing = math.ceil(_FIRST_SPACING * crossing.steps / multiple) * multiple
    # Its first window spans several crossings. If the starts are still plainly apart then, the bias
    # does not join them, and doubling could take hours.
    limits = pilot.limits._replace(
        first_spacing=spacing, last_spacing=spacing << _DOUBLINGS, waits_for_starts=False
    )
    second, graphs = replace(pilot, sampler=sampler, is_saved=False).run(limits)
    if not second.result.converged:
        return None
    # If one phase has nearly all the weight and the first pilot mixed within each phase, the bias
    # is not needed. The real chains begin from the second pilot's graphs and run without it.
    if phases.lesser_share(crossing.log_probability) < phases.NEGLIGIBLE and first.is_stuck:
        in_one_phase = replace(first.result, converged=True)
        return TunnellingPlan(replace(crossing, is_taken=False), in_one_phase, graphs)
    burn_in = _BURN_IN * max(2 * spacing, second.result.spacing)
    return TunnellingPlan(crossing, replace(second.result, burn_in=burn_in))


def plan(pilot: Pilot, trial: Trial, graphs: Graphs) -> TunnellingPlan | None:
    """Look for a bias that joins the phases in which the pilot's `graphs` have stayed."""
    spec, seed, traces = pilot.spec, bits.round_seed(pilot.seed, 2**32 - 3), trial.window.traces
    contrasts = np.array([np.ptp(traces.get(name, 0.0)) for name in sorted(pilot.measured)])
    for name, span in list(_spans(pilot, traces).items())[:_TRIED]:
        pilot.job.progress.stage(f"crossing by {name}", None, "moves")
        function = monitored(spec, pilot.swaps)[name]
        if learned := tunnelling.learn(seed, spec, pilot.move, function, span, graphs, pilot.job):
            crossing = Crossing(name, learned.steps, *learned.density, contrasts)
            is_affordable = _is_affordable(pilot, graphs, crossing)
            if is_affordable and (found := _confirmed(pilot, trial, crossing)):
                return found
    return None
