"""The graphs from which the chains of each window begin.

Before counting starts, each replica carries a graph of its own through all windows, and leaves a
copy in each. Even replicas go upwards and odd ones downwards. So they share no ancestor, and where
the graphs of a value depend on the way there, the two halves disagree.
"""

import numpy as np

from jaxgraphs.rare import pacing
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.partition import Team
from jaxgraphs.rare.round_trips import Journeys
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import Sowers
from jaxgraphs.rare.windows import REPLICAS, WALL, Windows


def _forget(search: Search) -> None:
    state, chains = search.state, search.team.chains
    state.journeys, state.phase = Journeys.unmade(chains), np.full(chains, -1)


def spread(search: Search, windows: Windows, offset: float) -> None:
    """Over the bins of each window, from the kept examples. `offset`, under 1, varies which."""
    state = search.state
    state.seats = seats = windows.seats(search.request.chains)
    search.team = team = Team(search.job.hosts, len(seats))
    order = np.argsort(state.kept_values)
    order = order[~np.isnan(state.kept_values[order])]
    bins, firsts = np.unique(state.ladder.locate(state.kept_values[order]), return_index=True)
    low, high = np.searchsorted(bins, windows.first), np.searchsorted(bins, windows.last, "right")
    places = (windows.turns(len(seats)) + offset) / (len(seats) // windows.number)
    rows = low[seats] + (places * (high - low)[seats]).astype(int)
    rows = team.own_of(order[firsts][np.minimum(rows, len(bins) - 1)])
    search.replace_chains(team.all_kept(state.kept_edges)[rows])
    _forget(search)


def _copy(
    search: Search,
    team: Team,
    sowers: Sowers,
    seats: np.ndarray,
    to_seats: np.ndarray,
    back: np.ndarray,
) -> None:
    """From the sowers marked `to_seats` to their `seats`; the other way for those marked `back`."""
    chains, everyone = search.state.chains, search.team
    from_sowers = np.full(everyone.chains, -1)
    from_sowers[seats[to_seats]] = team.lane_of(np.flatnonzero(to_seats))
    from_seats = np.where(back, everyone.lane_of(seats), -1)
    for name in ("edges", "degrees"):
        if to_seats.any():
            setattr(
                chains,
                name,
                everyone.overlaid(getattr(chains, name), getattr(sowers, name), from_sowers),
            )
        if back.any():
            setattr(
                sowers,
                name,
                team.overlaid(getattr(sowers, name), getattr(chains, name), from_seats),
            )


def sow(search: Search, windows: Windows, bias: Bias) -> None:
    """A sower that cannot reach a window takes the graph that is there, and goes on from it."""
    state, last = search.state, windows.number - 1
    team, seats = (
        Team(search.job.hosts, len(state.seats) // windows.number),
        windows.holders(state.seats),
    )
    number, patience = np.arange(team.chains), pacing.patience(search, has_goal=True)
    is_rising = number % REPLICAS % 2 == 0
    if state.sowers is None:
        rows = team.own_of(search.team.lane_of(seats[number, last * ~is_rising]))
        graphs = state.chains.edges[rows], state.chains.degrees[rows]
        state.sowers = Sowers(*graphs, np.zeros(team.chains, int), np.zeros(team.chains, int))
    sowers = state.sowers
    search.job.progress.stage("seeding", None, "moves")
    while (is_busy := sowers.sown <= last).any():
        search.pause()
        goals = np.clip(np.where(is_rising, sowers.sown, last - sowers.sown), 0, last)
        # A bias that was learned on one phase may push a graph of another away, and hide it.
        pull = np.minimum(2 ** np.minimum(sowers.waited / 2, 10), WALL)
        orders = windows.orders(goals, state.leaps, pull)
        shares = np.tile(is_busy * 1.0, (len(search.walkers.legs), 1))
        values = search.walk(team, sowers, bias, orders, shares).values
        has_come = is_busy & windows.holds(goals, state.ladder.locate(values))
        gives_up = is_busy & ~has_come & (sowers.waited >= patience)
        _copy(search, team, sowers, seats[number, goals], has_come, gives_up)
        sowers.sown += has_come | gives_up
        sowers.waited = np.where(has_come | gives_up, 0, sowers.waited + 1)
        search.job.progress.note(f"{sowers.sown.mean() / windows.number:.0%} of the windows")
    state.sowers = None
    _forget(search)
