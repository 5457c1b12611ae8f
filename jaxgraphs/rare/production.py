"""The multicanonical run: sample in stages that each correct the bias.

Chains are never copied into one another once counting starts, and trade windows only within their
replica, so the replicas are independent.
"""

from typing import NamedTuple

import numpy as np

from jaxgraphs.observables import catalogue
from jaxgraphs.rare import (
    assessment,
    exploration,
    pacing,
    phases,
    seeding,
    tallies,
    transition_matrix,
)
from jaxgraphs.rare.assessment import LEAST_TRIPS, NOT_MIXED, NOT_REACHED, OK, Findings, Tallies
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import StageState
from jaxgraphs.rare.transition_matrix import Stage
from jaxgraphs.rare.walkers import Log, Orders
from jaxgraphs.rare.windows import REPLICAS, Windows

_TRIAL_STAGES = 5  # short, begun from chains spread over the bins, and not counted
_TRIAL_SWEEPS, _FIRST_SWEEPS = 2, 4
_GROWTH = 1.5
_LOOKS, _LONG_STAGE = 3, 30  # assessments in a stage of at least so many sweeps
_POOLED = 4  # stages that set the next bias; the later half of them is counted


class _Outlook(NamedTuple):
    text: str
    end: int | None  # the number of the last sweep, about


def _sweeps(number: int) -> int:
    counted = number - _TRIAL_STAGES
    return _TRIAL_SWEEPS if counted < 0 else int(_FIRST_SWEEPS * _GROWTH**counted)


def _pooled(number: int) -> list[int]:
    return list(range(min(max(number - _POOLED + 1, _TRIAL_STAGES), number), number + 1))


def _legs(search: Search, numbers: list[int]) -> list[Stage]:
    stages = (search.state.stages[number] for number in numbers)
    return [leg for stage in stages for leg in stage.with_legs(len(search.walkers.legs))]


def _shares(search: Search, windows: Windows) -> np.ndarray:
    shares = search.state.shares
    return np.ones((len(search.walkers.legs), windows.number)) if shares is None else shares


def _open(search: Search, windows: Windows, number: int, bias: Bias) -> None:
    state, bins = search.state, len(search.state.ladder.log_probability) + 1
    if number < _TRIAL_STAGES:
        seeding.spread(search, windows, (number + 0.5) / _TRIAL_STAGES)
    elif number == _TRIAL_STAGES and windows.number > 1:
        seeding.sow(search, windows, bias)
        search.job.progress.stage("sampling", None, "moves")
    state.stages[number] = StageState(
        trips=np.zeros(bins),
        unmixed=np.zeros(bins),
        sums=np.zeros((2, len(search.request.others), REPLICAS, bins)),
        arrivals=np.zeros(len(state.phases.values) if state.phases else 0),
        legs=[transition_matrix.empty_stage(bias, windows)],
    )
    state.stages.pop(number - _POOLED - 1, None)
    state.left = _sweeps(number)


def _tally_moves(
    search: Search, windows: Windows, stage: StageState, logs: list[Log], bias: Bias, orders: Orders
) -> None:
    state, team, home = search.state, search.team, int(bias.home)
    assert state.journeys is not None
    own = tallies.stage(logs, len(team.own), windows.width, bias, team.own_of(orders))
    acceptance, least, before, since, *visits = team.of_all(
        "the visits", own.acceptance, *own.excursions, *(each.visits for each in own.legs)
    )
    legs = stage.with_legs(len(logs))
    for leg, (_, chain, *flows) in enumerate(own.legs):
        flows = team.pooled("the flows", team.own[chain], *flows)
        legs[leg] = legs[leg].added(state.seats, tallies.Flows(visits[leg], *flows))
    unmixed = state.journeys.unmixed
    bins = windows.bins.reshape(windows.number, -1)[state.seats[unmixed]]
    np.add.at(stage.unmixed, bins, np.sum(visits, axis=0)[unmixed])
    stage.unmixed[[home, -1]] = 0
    excursions = tallies.Excursions(least, before, since)
    stage.trips[:-1] += state.journeys.follow(excursions, windows.anchors(home), home)
    stage.acceptance = np.stack([np.bincount(state.seats, each) for each in acceptance.T], axis=1)


def _tally_graphs(
    search: Search, stage: StageState, bins: np.ndarray, others: list[np.ndarray]
) -> None:
    state = search.state
    if state.phases:
        # A search that an earlier release began does not watch the link weight, which comes last.
        functions = search.request.watched[: state.phases.boxes.shape[-1]]
        scalars = catalogue.measure(functions, state.chains.graphs(search.spec))
        watched = np.nan_to_num(search.team.of_all("the phases", *scalars)).T
        phases.count_arrivals(state.phases.boxes, watched, state.phase, stage.arrivals)
    for index, other in enumerate(others):
        cell, defined = (np.arange(len(bins)) % REPLICAS, bins), np.isfinite(other)
        np.add.at(stage.sums[0, index], cell, np.where(defined, other, 0))
        np.add.at(stage.sums[1, index], cell, defined)


def _run(search: Search, windows: Windows, until: int, outlook: _Outlook) -> None:
    """The present stage, `until` so many of its sweeps are left."""
    number = search.state.stage
    state, request, shares = search.state, search.request, _shares(search, windows)
    bonus = request.question.bonus(len(state.ladder.log_probability), windows.width)
    bias = state.ladder.bias(bonus, search.home)
    if number not in state.stages:
        _open(search, windows, number, bias)
    stage = state.stages[number]
    while state.left > until:
        search.pause()
        orders = windows.orders(state.seats, state.leaps)
        also = list(request.others.values())
        logs, (values, *others) = search.sweep(bias, orders, also, shares[:, state.seats])
        _tally_moves(search, windows, stage, logs, bias, orders)
        _tally_graphs(search, stage, bins := state.ladder.locate(values), others)
        state.seats = windows.traded(state.seats, bins, state.sweeps % 2)
        state.left, state.work = state.left - 1, state.work + shares.max(axis=0).mean()
        if number < _TRIAL_STAGES:
            state.leaps = pacing.leaps(search, stage.acceptance)
        to_come = outlook.end and (outlook.end - state.sweeps) * search.latest_moves
        search.job.progress.note(outlook.text, to_come)


def _owners(search: Search, report: Report) -> np.ndarray:
    """The reported bin of each of the ladder's, or -1."""
    tops = np.append(search.state.ladder.edges, np.float32(3.2e38))
    return np.append(report.locate(search.coordinate.observed(tops)), -1)


def _assess(search: Search, report: Report, earlier: list[int], later: list[int]) -> Findings:
    state, counted = search.state, [search.state.stages[number] for number in later]
    parts = [(each.trips, each.unmixed, each.sums) for each in counted]
    totals = Tallies._make(map(sum, zip(*parts, strict=True)))
    members = assessment.Members(_owners(search, report), len(report.values))
    legs, guess = (
        (_legs(search, earlier), _legs(search, later)),
        transition_matrix.guess_of(state.ladder),
    )
    found = assessment.assess(*legs, totals, guess, members, search.home)
    # A phase is weighed only if chains came into it often enough.
    if state.phases and np.sum([each.arrivals for each in counted], axis=0).min() < LEAST_TRIPS:
        return assessment.flagged(found, NOT_MIXED)
    return found


def so_far(search: Search, report: Report) -> Findings:
    """Within a stage. Until two stages can be compared, there is only the rough ladder."""
    state = search.state
    begun = [
        n for n, stage in sorted(state.stages.items()) if n >= _TRIAL_STAGES and stage.has_begun
    ]
    if later := [number for number in begun[1:] if number >= state.stage - _POOLED // 2]:
        return _assess(search, report, begun[: -len(later)][-_POOLED // 2 :], later)
    members = assessment.Members(_owners(search, report), len(report.values))
    low, high = state.ladder.locate(state.reached)
    logs = np.full(len(members.owners), -np.inf)
    logs[low : high + 1] = state.ladder.log_probability[low : high + 1]
    return assessment.guessed(logs, members, len(search.request.others))


def _sweeps_left(search: Search, windows: Windows) -> float:
    return (pacing.budget(search) - search.state.work) / _shares(search, windows).max(axis=0).mean()


def _outlook(search: Search, windows: Windows, found: Findings) -> _Outlook:
    """A variance falls as the counted sweeps, and the trips grow as they do."""
    state, seen = search.state, found.status != NOT_REACHED
    text = f"down to {pacing.depth(state.ladder)}"
    if np.isnan(error := found.error[seen].max(initial=0) / np.log(10)) or not seen.any():
        return _Outlook(text, None)
    trips = max(found.trips[seen].min(), 1)
    lack = max((min(error, 1e3) / search.request.error) ** 2, LEAST_TRIPS / trips)
    step = _sweeps(state.stage) / _LOOKS
    # All stages until now have about twice the sweeps of the present one.
    sweeps = min(2 * _sweeps(state.stage) * (lack - 1), _sweeps_left(search, windows))
    text += f", error {error:.2g} decades, {(found.status == OK).sum()} of {seen.sum()} ok"
    return _Outlook(text, state.sweeps + int(max(sweeps, step)))


def _suffices(search: Search, found: Findings) -> bool:
    """And no bin that was proposed is still unvisited."""
    good = (found.status == OK) & (found.error <= search.request.error * np.log(10))
    legs, latest = (
        _legs(search, each) for each in (_pooled(search.state.stage), [search.state.stage])
    )
    return bool(
        (good | (found.status == NOT_REACHED)).all()
        and not transition_matrix.shortfall(legs, latest).any()
    )


def _looks(search: Search) -> list[int]:
    """The sweeps left at which a long stage is still to be assessed, since it may end early."""
    state, sweeps = search.state, _sweeps(search.state.stage)
    left = state.left if state.stage in state.stages else sweeps
    marks = [sweeps * part // _LOOKS for part in range(_LOOKS - 1, 0, -1)]
    return [mark for mark in marks if sweeps >= _LONG_STAGE and mark <= left]


def sample(search: Search, report: Report) -> Findings | None:
    """Until every reported bin has the wanted error or effort is spent; or None, to explore on."""
    state, request, (lowest, highest) = search.state, search.request, search.reached
    if highest <= report.edges[0] or lowest > report.edges[-1]:
        return assessment.nothing_found(len(report.values), len(request.others))
    windows = state.windows
    assert windows is not None
    search.job.progress.stage("sampling", None, "moves")
    found = so_far(search, report)
    while True:
        for mark in _looks(search):
            _run(search, windows, mark, _outlook(search, windows, found))
            if _suffices(search, found := so_far(search, report)):
                return found
        _run(search, windows, 0, _outlook(search, windows, found))
        pooled = _pooled(number := state.stage)
        last = len(pooled) > 1 and _sweeps_left(search, windows) < _sweeps(number + 1)
        if last or len(pooled) == _POOLED:
            found = _assess(search, report, pooled[: len(pooled) // 2], pooled[len(pooled) // 2 :])
            if last or _suffices(search, found):
                return found
        if number > _TRIAL_STAGES:
            stage = state.stages[number]
            state.leaps = pacing.leaps(search, stage.acceptance)
            state.shares = pacing.shares(windows, _shares(search, windows), stage, search.home)
        legs, latest = _legs(search, pooled), _legs(search, [number])
        state.ladder, state.stage = (
            transition_matrix.improved(state.ladder, legs, latest),
            number + 1,
        )
        if number >= _TRIAL_STAGES and exploration.reopens(search, report):
            return None
