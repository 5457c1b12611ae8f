"""The first part of a search: extend the bins into the tails, and pull the chains along.

The outermost bin is open, and its inner edge is the frontier. Chains are held near it. The values
that they propose beyond it show how fast the probability falls there, which gives a few new bins at
each sweep. The result is a rough density of states, from which `plan` lays out the production run.

The functions look towards larger values. The lower tail is explored with the values mirrored.
`side` is 1 for the upper tail, and -1 for the lower.
"""

import functools

import jax
import numpy as np

from jaxgraphs.backend import schedules
from jaxgraphs.rare import allocation, tallies, windows
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import Exploration, Production
from jaxgraphs.rare.sweeps import Bounds

# The fall in log probability from one bin to the next. The bias is constant within a bin, so a much
# larger fall would leave its far end unvisited.
_FALL = 1.5
# The most new bins in a sweep of 32 chains. The third lies at 1% of the frontier's weight, which is
# still seen.
_BINS_A_SWEEP = 3
_SHORTEST_SWEEP = 1 / 8  # of a full one. However many chains there are, each needs time to relax.
_SLACK = 4  # the bins behind the frontier in which chains move freely, so that their graphs relax
_LOST = 16  # a chain that has fallen this many bins behind is trapped, and is replaced
_PRESENCE = 0.1  # with a smaller share of the time beyond the frontier, the bias there is raised
_BINS_BETWEEN_PHASES = 48  # laid evenly, since chains fall into a phase too fast to leave any


def _tail_weights(values: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values, and the log of the share of the weight at or above each."""
    order = np.lexsort((log_weights, -values))  # the same, in whatever order hosts report
    values, shares = values[order], np.logaddexp.accumulate(log_weights[order])
    distinct = np.diff(values, append=-np.inf) < -2e-6 * np.abs(values)  # beyond rounding
    return values[distinct][::-1], shares[distinct][::-1] - shares[-1:]


def _pace(chains: int) -> tuple[float, int]:
    """Return the share of a full sweep that each of these chains makes, and the most new bins.

    More chains see more of the tail. Half of that gain, on a logarithmic scale, goes into shorter
    sweeps, and the rest into looking further ahead. In lockstep no chain can end a sweep early.
    """
    gain = chains / windows.REPLICAS
    share = max(gain**-0.5, _SHORTEST_SWEEP) if schedules.has_fused_kernels() else 1
    return share, _BINS_A_SWEEP + int(np.log(gain * share) / _FALL)


def _extended(
    density: DensityOfStates,
    side: int,
    presence: float,
    seen: np.ndarray,
    log_weights: np.ndarray,
    most: int = _BINS_A_SWEEP,
) -> DensityOfStates:
    """Add up to `most` bins for the values that were `seen` beyond the frontier.

    `presence` is the share of the time that the chains spent there. If it is small, those values
    are rarer than was thought, and if it is very small, too little is known to add any bin.
    """
    edges, logs = density if side > 0 else density.mirrored()
    values, shares = _tail_weights(seen, log_weights)
    # `base` is the log weight past the old frontier. A small `presence` lowers that weight, but
    # only down to 0.3 of it in one sweep. `beyond` is the log of its share past the newest edge.
    base, beyond = logs[-1] + np.log(np.clip(presence / _PRESENCE, 0.3, 1)), 0.0
    logs = np.append(logs[:-1], base)
    for added in range(most if presence > _PRESENCE / 4 else 0):
        # The next edge lies just before the first value whose tail is smaller by `_FALL`.
        place = np.searchsorted(-shares, _FALL - beyond)
        if place == len(values) or (added and shares[place] < -_FALL * (most + 1)):
            break
        edges = np.append(edges, values[place - 1] / 2 + values[place] / 2).astype(np.float32)
        kept = base + beyond + np.log(-np.expm1(shares[place] - beyond))
        beyond = shares[place]
        logs = np.concatenate([logs[:-1], [kept, base + beyond]])
    return DensityOfStates(edges, logs) if side > 0 else DensityOfStates(edges, logs).mirrored()


def _is_done(search: Search, state: Exploration, side: int) -> bool:
    """Return whether this side has been explored as far as the query and any phases need."""
    query, phases, end = search.request.query, search.state.baseline.phases, int(side > 0)
    reached = side * search.variable.observed(state.reached)[end]
    # The observable in each phase. The chains began in the first, which is the commonest.
    values = side * (phases.values if phases else np.zeros(1))
    beyond = values[values > values[0]]  # the phases to this side of the one that the chains left
    seeks_phase = len(beyond) > 0 and reached < beyond.max()
    if (limit := side * float(beyond.max()) if seeks_phase else query.limit(side)) is None:
        return True
    is_past = reached >= side * limit - 4e-7 * abs(limit)  # up to the rounding of float32
    outermost = state.density.log_probability[-1 if side > 0 else 0]
    return bool(
        (is_past and (len(state.density.edges) or state.idle))
        or state.idle >= allocation.patience(search, 1, has_goal=bool(np.isfinite(limit)))
        or (query.is_deep_enough(outermost) and not seeks_phase)
    )


def _replace_lost(search: Search, side: int, lost: np.ndarray) -> None:
    """Give the most extreme graph yet to each `lost` chain, which the rough bias has trapped."""
    examples, partition = search.state.examples, search.engine.partition
    rows = np.where(lost, np.nanargmax(side * examples.values), -1)
    graphs, overlaid = search.engine.state.graphs, functools.partial(partition.overlaid, rows=rows)
    arrays = jax.tree.map(overlaid, (graphs.edges, graphs.noise), search.example_arrays())
    search.restart(partition, *arrays)


def _step(search: Search, state: Exploration, side: int) -> None:
    """Make one sweep near the frontier, and extend the bins by what it saw."""
    density, partition = state.density, search.engine.partition
    last, bias = (
        len(density.edges),
        density.bias(typical=search.state.baseline.typical_bin(density)),
    )
    free = (last - _SLACK, last) if side > 0 else (0, _SLACK)
    bounds = Bounds.of(partition.chains, *free, slope=1, leap=state.leaps[0])
    share, most = _pace(partition.chains)
    shares = np.full((len(search.engine.sweeper.parts), partition.chains), share)
    logs, (values,) = search.sweep(density, bias, bounds, [], shares)
    frontier = (side * density.edges).max(initial=-np.inf)
    own = tallies.frontier(logs, len(partition.own), side, frontier, bias, partition.own_of(bounds))
    found = tallies.Frontier._make(partition.pooled("the frontier", *own))
    presence = found.time[:, 0].sum() / found.time.sum()
    state.density = _extended(density, side, presence, found.values, found.log_weights, most)
    acceptance, longest = found.acceptance.sum(axis=0)[None], search.engine.sweeper.longest_leap
    state.leaps = allocation.adapted_leaps(state.leaps, acceptance, longest)
    state.idle = 0 if len(state.density.edges) > last else state.idle + 1
    lows, highs = np.vstack([found.extremes, state.reached]).T
    state.reached = np.array([lows.min(), highs.max()])
    if (lost := np.abs(density.locate(values) - (last if side > 0 else 0)) > _LOST).any():
        _replace_lost(search, side, lost)
    search.job.progress.note(f"down to about {state.density.least_in_words()}")


def explore(search: Search, state: Exploration) -> None:
    """Explore the lower tail and then the upper one, each time from typical graphs."""
    search.job.progress.stage("exploring", None, "moves")
    while state.sides_done < 2:
        side = 1 if state.sides_done else -1
        if _is_done(search, state, side):
            search.restart_from_typical()
            state.sides_done, state.idle = state.sides_done + 1, 0
        else:
            _step(search, state, side)


def _between_phases(search: Search, edges: np.ndarray) -> np.ndarray:
    """Return bin edges all the way between the phases, with those of `edges` that lie there."""
    phases = search.state.baseline.phases
    values = np.unique(phases.values[np.isfinite(phases.values)]) if phases else np.zeros(0)
    if len(values) < 2:
        return edges[:0]
    even = np.linspace(values[0], values[-1], _BINS_BETWEEN_PHASES + 2)[1:-1]
    even = np.floor(even) + 0.5 if search.variable.whole else even
    return np.append(edges[(edges > values[0]) & (edges < values[-1])], even)


def plan(search: Search, state: Exploration) -> Production:
    """Fix the output bins, give the density an edge at each of theirs, and cut it into windows."""
    variable, request, (low, high) = search.variable, search.request, state.reached
    output = request.query.output(state.density, variable.observed(state.reached), variable.whole)
    cuts = variable.cuts(output.edges)
    tidied = variable.tidied(state.density.edges, state.density.below_typical).astype(np.float32)
    # The density keeps the explored edges that the query needs, and gains the output edges.
    needed, between = (
        tidied[request.query.needs(state.density, cuts)],
        _between_phases(search, tidied),
    )
    edges = np.concatenate([needed, cuts[np.isfinite(cuts)], between])
    density, ends = state.density.with_edges(edges.astype(np.float32)), cuts[[0, -1]]
    explored = np.append(needed, ends[(ends > low) & (ends < high)])
    # The edges that count as one step of the random walk, by which the windows are sized.
    steps = needed
    if variable.moves_by_ones and not search.spec.has_gaps:
        # Such a count moves by ones, so a level stretch is as slow to cross as a steep one.
        steps = np.append(steps, cuts[(cuts > low) & (cuts < high)])
    if len(between):  # one window, so that chains go all the way from phase to phase
        steps = steps[(steps < between.min()) | (steps > between.max())]
    first_bins = density.locate(np.unique(steps.astype(np.float32))) + 1
    size = max(search.spec.links, search.engine.sweeper.steps // 4)
    laid = windows.lay_out(first_bins, len(density.log_probability), request.chains, size)
    leaps = np.ones(laid.number)
    return Production(output, laid, density, state.reached, leaps, explored, state.reopened)


def reopen(search: Search, production: Production) -> Exploration:
    """Go back to exploring, from the better density of states that production has found."""
    assert production.explored_edges is not None
    search.restart_from_typical()
    density = production.density.with_edges(production.explored_edges)
    return Exploration(density, production.reached, reopened=production.reopened + 1)
