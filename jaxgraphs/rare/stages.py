"""The multicanonical run: sample in stages that each correct the bias.

Chains are never copied into one another once counting starts, and trade windows only within their
replica, so the replicas are independent.
"""

import numpy as np

from jaxgraphs.observables import catalogue
from jaxgraphs.rare import assessment, estimation, pacing, phases, seeding, tallies
from jaxgraphs.rare.assessment import LEAST_TRIPS, NOT_MIXED, NOT_REACHED, OK, Findings, Tallies
from jaxgraphs.rare.estimation import Stage
from jaxgraphs.rare.ladder import Bias
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import SearchState, StageState
from jaxgraphs.rare.walkers import Log, Orders
from jaxgraphs.rare.windows import REPLICAS, Windows

_TRIAL_STAGES = 5  # short, begun from chains spread over the bins, and not counted
_TRIAL_SWEEPS, _FIRST_SWEEPS = 2, 4
_GROWTH = 1.5
_POOLED = 4  # stages that set the next bias; the later half of them is counted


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
        legs=[estimation.empty_stage(bias, windows)],
    )
    state.stages.pop(number - _POOLED, None)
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
    stage.unmixed += np.bincount(bins.ravel(), sum(visits)[unmixed].ravel(), len(stage.unmixed))
    stage.unmixed[[home, -1]] = 0
    excursions = tallies.Excursions(least, before, since)
    stage.trips[:-1] += state.journeys.follow(excursions, windows.anchors(home), home)
    stage.acceptance = np.stack([np.bincount(state.seats, each) for each in acceptance.T], axis=1)


def _tally_graphs(
    search: Search, stage: StageState, bins: np.ndarray, others: list[np.ndarray]
) -> None:
    state = search.state
    if state.phases:
        scalars = catalogue.measure(search.request.watched, state.chains.graphs(search.spec))
        watched = np.nan_to_num(search.team.of_all("the phases", *scalars)).T
        phases.count_arrivals(state.phases.boxes, watched, state.phase, stage.arrivals)
    for index, other in enumerate(others):
        cell, defined = (np.arange(len(bins)) % REPLICAS, bins), np.isfinite(other)
        np.add.at(stage.sums[0, index], cell, np.where(defined, other, 0))
        np.add.at(stage.sums[1, index], cell, defined)


def _run(search: Search, windows: Windows, number: int) -> None:
    state, request, shares = search.state, search.request, _shares(search, windows)
    bonus = request.question.bonus(len(state.ladder.log_probability), windows.width)
    bias = state.ladder.bias(bonus, search.home)
    if number not in state.stages:
        _open(search, windows, number, bias)
    stage = state.stages[number]
    while state.left > 0:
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


def _has_joined(state: SearchState, numbers: list[int]) -> bool:
    """Whether the counted stages took chains into every phase, often enough to weigh it."""
    counted = [state.stages[number].arrivals for number in numbers[len(numbers) // 2 :]]
    return state.phases is None or np.sum(counted, axis=0).min() >= LEAST_TRIPS


def _owners(search: Search, report: Report) -> np.ndarray:
    """The reported bin of each of the ladder's, or -1."""
    tops = np.append(search.state.ladder.edges, np.float32(3.2e38))
    return np.append(report.locate(search.coordinate.observed(tops)), -1)


def _assess(search: Search, report: Report, numbers: list[int]) -> Findings:
    state, halves = search.state, (numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :])
    counted = [
        (each.trips, each.unmixed, each.sums) for each in map(state.stages.__getitem__, halves[1])
    ]
    totals = Tallies._make(map(sum, zip(*counted, strict=True)))
    earlier, later = (_legs(search, half) for half in halves)
    members = assessment.Members(_owners(search, report), len(report.values))
    guess = estimation.guess_of(state.ladder)
    found = assessment.assess(earlier, later, totals, guess, members, search.home)
    return found if _has_joined(state, numbers) else assessment.flagged(found, NOT_MIXED)


def so_far(search: Search, report: Report) -> Findings:
    """When the time is up. Until two stages can be compared, there is only the rough ladder."""
    state = search.state
    numbers = [n for n in _pooled(state.stage) if n in state.stages and state.stages[n].has_begun]
    if len(numbers) > 1:
        return _assess(search, report, numbers)
    members = assessment.Members(_owners(search, report), len(report.values))
    low, high = state.ladder.locate(state.reached)
    logs = np.full(len(members.owners), -np.inf)
    logs[low : high + 1] = state.ladder.log_probability[low : high + 1]
    return assessment.guessed(logs, members, len(search.request.others))


def _forecast(search: Search, found: Findings, number: int, left: float) -> None:
    """Show the present error, and the moves until it is small enough or `left` sweeps are spent."""
    state, seen = search.state, found.status != NOT_REACHED
    error = found.error[seen].max(initial=0) / np.log(10)
    lack = max(
        (error / search.request.error) ** 2,
        LEAST_TRIPS / max(found.trips[seen].min(initial=np.inf), 1),
    )
    stages = np.ceil(np.log(np.clip(lack, _GROWTH, 1e9)) / np.log(_GROWTH))
    sweeps = min(sum(_sweeps(number + 1 + more) for more in range(int(stages))), left)
    text = f"down to {pacing.depth(state.ladder)}, error {error:.2g} decades"
    text += f", {(found.status == OK).sum()} of {seen.sum()} ok"
    search.job.progress.note(text, sweeps * search.latest_moves)


def sample(search: Search, report: Report) -> Findings:
    """Until every reported bin has the wanted error, or the effort is spent."""
    state, request, (lowest, highest) = search.state, search.request, search.reached
    if highest <= report.edges[0] or lowest > report.edges[-1]:
        return assessment.nothing_found(len(report.values), len(request.others))
    windows = state.windows
    assert windows is not None
    search.job.progress.stage("sampling", None, "moves")
    while True:
        _run(search, windows, number := state.stage)
        pooled, before = _pooled(number), _shares(search, windows)
        left = (pacing.budget(search) - state.work) / before.max(axis=0).mean()
        last = len(pooled) > 1 and left < _sweeps(number + 1)
        legs, latest = _legs(search, pooled), _legs(search, [number])
        if last or len(pooled) == _POOLED:
            found = _assess(search, report, pooled)
            good = (found.status == OK) & (found.error <= request.error * np.log(10))
            is_whole = not estimation.shortfall(legs, latest).any()
            if last or (is_whole and (good | (found.status == NOT_REACHED)).all()):
                return found
            _forecast(search, found, number, left)
        if number > _TRIAL_STAGES:
            state.leaps = pacing.leaps(search, state.stages[number].acceptance)
            state.shares = pacing.shares(windows, before, state.stages[number], search.home)
        state.ladder, state.stage = estimation.improved(state.ladder, legs, latest), number + 1
