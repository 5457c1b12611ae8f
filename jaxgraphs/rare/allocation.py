"""How much work a search may do, and where it is best spent.

Both depend on counts and never on the clock. So a result does not depend on the speed of the
machine, or on where the search was interrupted.

Work is counted in sweeps. A sweep has one or two parts, each with its own set of moves. If the
observable is costly, each attempt of the first part is a leap: many unbiased steps, and then one
test of the bias. A window is a range of bins to which some chains are held.
"""

import numpy as np

from jaxgraphs.rare.bin_estimates import LEAST_TRIPS
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import Stage
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import Windows

# The sweeps at effort 1: for a small graph in one window, and the least for each of many windows.
# Most searches end long before. The budget only bounds the wait for one that does not converge.
_SWEEPS, _LEAST_SWEEPS = 4000, 1000
_PATIENCE = 32  # sweeps with no new bin, after which a tail with no goal is taken to have ended
# The acceptance that leaps aim at. Shorter leaps waste measurements, and longer ones waste steps.
_ACCEPTANCE = 0.55
# The least work of a window beside the slowest, and of a move beside the more useful one. The
# estimates of their needs are noisy, so none is starved.
_LEAST_SHARE = 1 / 8


def budget(search: Search, windows: int) -> float:
    """Return the most sweeps that a search with this number of `windows` may make.

    If a sweep makes too few attempts for each link of a large graph, there are up to 16 times as
    many.
    """
    sweeper = search.engine.sweeper
    # The attempts for each link that a sweep should make: leaps, cheap steps or costly steps.
    per_link = 2 if sweeper.parts[0].leaping else 64 if sweeper.cost == 1 else 16
    size = np.clip(per_link * search.spec.links / sweeper.steps, 1, 16)
    return search.request.effort * max(_SWEEPS * size / windows, _LEAST_SWEEPS)


def patience(search: Search, windows: int, has_goal: bool) -> float:
    """Return the sweeps to wait for progress.

    `has_goal` says that chains head for a definite value, which is worth an eighth of the budget.
    """
    usual = _PATIENCE * max(search.request.effort, 1)
    return max(usual, budget(search, windows) / 8) if has_goal else usual


def adapted_leaps(leaps: np.ndarray, acceptance: np.ndarray, longest: int) -> np.ndarray:
    """Lengthen each window's leaps if most were accepted, and shorten them if not.

    `acceptance` is [windows, 2]: the attempts that were likely to be accepted, and all attempts.
    """
    # One imagined attempt at the wanted rate leaves a window with no attempts unchanged.
    rate = (acceptance[:, 0] + _ACCEPTANCE) / (acceptance[:, 1] + 1)
    # The length doubles or halves at most, which it does if the rate is off by 0.2.
    return np.clip(leaps * 2 ** np.clip(5 * (rate - _ACCEPTANCE), -1, 1), 1, longest)


def _flow_over_edges(counts: TransitionCounts) -> np.ndarray:
    """Return the transitions over the upper edge of each cell, as [windows, width].

    A cell is one bin of one window. Each transition is added at its lower cell and taken away at
    its upper one, so a cumulative sum counts it at every edge between.
    """
    ends, cells = np.sort(counts.ends(counts.flow.indices), axis=0), len(counts.bins)
    # A window's last cell holds the graphs of undefined value, whose transitions cross no edge.
    sizes = counts.flow.data * (ends[1] % counts.width < counts.width - 1)
    changes = np.bincount(ends[0], sizes, cells) - np.bincount(ends[1], sizes, cells)
    return np.maximum(changes.reshape(-1, counts.width).cumsum(axis=1), 0)


def shares(windows: Windows, before: np.ndarray, stage: Stage, typical: int) -> np.ndarray:
    """Return the share of a full sweep for each part of it in each window: [parts, windows].

    A window's variance falls as 1 / round trips. So the sum of the variances is least if each
    window's time goes as the square root of the time of one trip. While a few windows lack trips,
    each instead gets what it needs for its own. A window's time is then divided among the moves by
    their parts of the flow over the edges that are hardest to cross.

    `before` holds the shares with which `stage` ran, and `typical` is the typical bin.
    """
    visits = np.sum([each.visits for each in stage.counts], axis=(0, 1))
    visited = visits.reshape(windows.number, -1)[:, :-1] > 0
    bins = windows.bins.reshape(windows.number, -1)[:, :-1]
    trips = np.where(visited & (bins != typical), stage.trips[bins], np.inf).min(axis=1)
    trips = np.minimum(trips, stage.trips.max())
    # The time of a round trip in each window. The 3 keeps it finite where none was made.
    times = before.max(axis=0) / (trips + 3)
    some_lag = trips.min() < LEAST_TRIPS < 2 * np.median(trips)
    needs = np.minimum(2 * LEAST_TRIPS * times, 1) if some_lag else np.sqrt(times)
    flows = np.stack([_flow_over_edges(each)[:, :-1] for each in stage.counts]) * visited + 1e-6
    is_open = flows.sum(axis=0) > 1e-3
    # An edge takes a time of about 1 / flow to cross. A move is useful by how much more of it would
    # shorten the sum of those times, over the edges that are crossed at all.
    uses = (is_open * flows / (flows.sum(axis=0) + 1) ** 2).sum(axis=2) + 1e-12
    return np.multiply(*(np.maximum(x / x.max(axis=0), _LEAST_SHARE) for x in (needs, uses)))
