"""Extend the ladder outwards, a few rungs a sweep, dragging the chains along with it.

A step looks towards larger values; the lower tail is explored in a mirror.
"""

import numpy as np

from jaxgraphs.rare import pacing, tallies, windows
from jaxgraphs.rare.density_of_states import Ladder
from jaxgraphs.rare.partition import Team
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.walkers import Orders

_RUNG = 1.5  # the fall in log probability from one bin to the next
_RUNGS_A_SWEEP = 3
_SLACK = 4  # bins behind the frontier in which chains move freely
_LOST = 16  # bins behind it, where a chain is replaced
_PRESENCE = 0.1  # the least share of their time that the chains should spend past the frontier
_MOST_REOPENED = 3
_BRIDGE = 48  # rungs between phases, where exploring falls downhill too fast to leave any


def _frontier(ladder: Ladder, side: int) -> float:
    return side * ladder.edges[-(side > 0)] if len(ladder.edges) else -np.inf


def _beyond(values: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and the log of the share at or above each."""
    order = np.lexsort((log_weights, -values))  # the same, in whatever order hosts report
    values, shares = values[order], np.logaddexp.accumulate(log_weights[order])
    distinct = np.diff(values, append=-np.inf) < -2e-6 * np.abs(values)  # beyond rounding
    return values[distinct][::-1], shares[distinct][::-1] - shares[-1:]


def _extend(
    ladder: Ladder, side: int, presence: float, seen: np.ndarray, log_weights: np.ndarray
) -> Ladder:
    """The ladder with new rungs for the values that were `seen` past its frontier.

    If the chains had too little `presence` there, those values are rarer than was thought.
    """
    edges, logs = ladder if side > 0 else ladder.mirrored()
    values, shares = _beyond(seen, log_weights)
    base, reached = logs[-1] + np.log(np.clip(presence / _PRESENCE, 0.3, 1)), 0.0
    logs = np.append(logs[:-1], base)
    for rung in range(_RUNGS_A_SWEEP * bool(presence > _PRESENCE / 4)):
        place = np.searchsorted(-shares, _RUNG - reached)
        if place == len(values) or (rung and shares[place] < -_RUNG * (_RUNGS_A_SWEEP + 1)):
            break
        edges = np.append(edges, values[place - 1] / 2 + values[place] / 2).astype(np.float32)
        kept = base + reached + np.log(-np.expm1(shares[place] - reached))
        reached = shares[place]
        logs = np.concatenate([logs[:-1], [kept, base + reached]])
    return Ladder(edges, logs) if side > 0 else Ladder(edges, logs).mirrored()


def _is_done(search: Search, side: int) -> bool:
    state, question, end = search.state, search.request.question, int(side > 0)
    logs, reached = state.ladder.log_probability, side * search.reached[end]
    values = side * (state.phases.values if state.phases else np.zeros(1))
    beyond = values[values > values[0]]  # the phases to this side of the first
    bridging = len(beyond) > 0 and reached < beyond.max()
    if (limit := side * float(beyond.max()) if bridging else question.limit(side)) is None:
        return True
    past = reached >= side * limit - 4e-7 * abs(limit)
    return bool(
        (past and (len(state.ladder.edges) or state.idle))
        or state.idle >= pacing.patience(search, has_goal=bool(np.isfinite(limit)))
        or (question.is_deep_enough(logs[-end]) and not bridging)
    )


def _catch_up(search: Search, side: int, lost: np.ndarray) -> None:
    """A rough bias has wells. A chain that stays in one takes the most extreme graph yet."""
    state, team = search.state, search.team
    rows = np.where(lost, np.nanargmax(side * state.kept_values), -1)
    kept = team.all_kept(state.kept_edges)
    search.replace_chains(team.overlaid(state.chains.edges, kept, rows))


def _step(search: Search, side: int) -> None:
    search.pause()
    state, ladder, team = search.state, search.state.ladder, search.team
    last, bias = len(ladder.edges), ladder.bias(home=search.home)
    free = (last - _SLACK, last) if side > 0 else (0, _SLACK)
    orders = Orders.of(team.chains, *free, slope=1, leap=state.leaps[0])
    legs, (values,) = search.sweep(bias, orders, [])
    edge = _frontier(ladder, side)
    own = tallies.frontier(legs, len(team.own), side, edge, bias, team.own_of(orders))
    found = tallies.Frontier._make(team.pooled("the frontier", *own))
    presence = found.time[:, 0].sum() / found.time.sum()
    state.ladder = _extend(ladder, side, presence, found.values, found.log_weights)
    state.leaps = pacing.leaps(search, found.acceptance.sum(axis=0)[None])
    state.idle = 0 if len(state.ladder.edges) > last else state.idle + 1
    lows, highs = np.vstack([found.extremes, state.reached]).T
    state.reached = np.array([lows.min(), highs.max()])
    if (lost := np.abs(ladder.locate(values) - last * (side > 0)) > _LOST).any():
        _catch_up(search, side, lost)
    search.job.progress.note(f"down to about {pacing.depth(state.ladder)}")


def _bridge(search: Search, rungs: np.ndarray) -> np.ndarray:
    """Edges all the way between the phases."""
    values = search.state.phases.values if search.state.phases else np.zeros(0)
    if len(values := np.unique(values[np.isfinite(values)])) < 2:
        return rungs[:0]
    even = np.linspace(values[0], values[-1], _BRIDGE + 2)[1:-1]
    even = np.floor(even) + 0.5 if search.coordinate.whole else even
    return np.append(rungs[(rungs > values[0]) & (rungs < values[-1])], even)


def plan_report(search: Search) -> Report:
    """Fix the reported bins, give the ladder an edge at each of theirs, and cut it into windows."""
    state, coordinate, request = search.state, search.coordinate, search.request
    ladder, question = state.ladder, request.question
    report = question.report(ladder, search.reached, coordinate.whole)
    cuts = coordinate.cuts(report.edges)
    tidied = coordinate.tidied(ladder.edges, ladder.below_typical).astype(np.float32)
    rungs, bridge = tidied[question.needs(ladder, cuts)], _bridge(search, tidied)
    edges = np.concatenate([rungs, cuts[np.isfinite(cuts)], bridge])
    state.ladder = ladder.with_edges(edges.astype(np.float32))
    ends = cuts[[0, -1]]
    state.rungs = np.append(rungs, ends[(ends > state.reached[0]) & (ends < state.reached[1])])
    if (coordinate.refined or coordinate.of_nodes) and not search.spec.has_gaps:
        # Such a count moves by ones, so a level stretch is as slow to cross as a steep one.
        rungs = np.append(rungs, cuts[(cuts > state.reached[0]) & (cuts < state.reached[1])])
    if len(bridge):  # one window, so that chains go all the way from phase to phase
        rungs = rungs[(rungs < bridge.min()) | (rungs > bridge.max())]
    size = max(search.spec.links, search.walkers.steps // 4)
    starts, bins = (
        state.ladder.locate(np.unique(rungs.astype(np.float32))) + 1,
        len(state.ladder.log_probability),
    )
    state.windows = windows.lay_out(starts, bins, request.chains, size)
    state.leaps = np.ones(state.windows.number)
    return report


def reopens(search: Search, report: Report) -> bool:
    """Start again, to explore further, if the stages find a tail less deep than was asked.

    Where graphs relax slowly they lag behind the frontier, which makes the tail seem steeper.
    """
    state, question = search.state, search.request.question
    if state.rungs is None or state.reopened == _MOST_REOPENED:
        return False
    if not question.falls_short(state.ladder, report, search.reached):
        return False
    state.ladder, state.reopened = state.ladder.with_edges(state.rungs), state.reopened + 1
    state.report = state.windows = state.shares = None
    state.sides_done, state.stage, state.work, state.stages, state.leaps = 0, 0, 0, {}, np.ones(1)
    search.team = Team(search.job.hosts, search.explorers)
    search.replace_chains(state.typical_edges)
    return True


def explore(search: Search) -> Report:
    """First downwards and then upwards, each time from typical graphs."""
    state = search.state
    search.job.progress.stage("exploring", None, "moves")
    while state.sides_done < 2:
        if _is_done(search, side := 2 * state.sides_done - 1):
            search.replace_chains(state.typical_edges)
            state.sides_done, state.idle = state.sides_done + 1, 0
        else:
            _step(search, side)
    state.report = state.report or plan_report(search)
    return state.report
