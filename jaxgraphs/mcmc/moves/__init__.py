"""The moves of each ensemble, and which of them can sample given weights."""

from jaxgraphs import checks
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.mcmc.moves import two_mode
from jaxgraphs.mcmc.moves.branch import BRANCH
from jaxgraphs.mcmc.moves.graft import GRAFT
from jaxgraphs.mcmc.moves.leaf import LEAF
from jaxgraphs.mcmc.moves.preferential import PREFERENTIAL
from jaxgraphs.mcmc.moves.rewire import REWIRE
from jaxgraphs.mcmc.moves.swap import DIRECTED_SWAP, SWAP, TREE_SWAP, TRIANGLE, TRIPLE_SWAP
from jaxgraphs.mcmc.proposal import Move

_UNDIRECTED = {"preferential": PREFERENTIAL, "rewire": REWIRE, "swap": SWAP}
MOVES = {
    "trees": {"graft": GRAFT, "branch": BRANCH, "leaf": LEAF, "swap": TREE_SWAP},
    "multigraphs": _UNDIRECTED,
    "simple": _UNDIRECTED,
    "directed": _UNDIRECTED | {"swap": DIRECTED_SWAP},
    "bipartite": {
        "preferential": two_mode.PREFERENTIAL,
        "rewire": two_mode.REWIRE,
        "swap": DIRECTED_SWAP,
    },
}


def _room(ensemble: Ensemble) -> list[int]:
    """How many link ends of each side are free to move: spare ends, or spare places for them."""
    balls = ensemble._balls
    return [
        min(balls - boxes * int(side[0]), boxes * int(side[-1]) - balls)
        for side, boxes in zip(ensemble._allowed, ensemble._boxes, strict=True)
    ]


def degrees_are_fixed(ensemble: Ensemble) -> bool:
    return max(_room(ensemble)) == 0


def _swaps(ensemble: Ensemble) -> tuple[Move, ...]:
    """What it takes to reach every graph of given degrees."""
    found = [MOVES[ensemble._kind]["swap"]]
    if ensemble._directed:
        found += [TRIANGLE] * (ensemble._simple and not ensemble._acyclic)
        few_cycles = ensemble.links <= ensemble.nodes + ensemble.nodes // 8
        found += [TRIPLE_SWAP] * bool(ensemble._components and few_cycles)
    return tuple(found)


def choose(ensemble: Ensemble, name: str, needs_graph: bool) -> tuple[Move, ...]:
    """The moves to mix with equal odds. `needs_graph`: each proposal's graph will be looked at."""
    moves = MOVES[ensemble._kind]
    checks.choice(f"move for {ensemble._kind}", name, ["auto", *moves])
    capped = any(side[-1] <= 2 for side in ensemble._allowed)
    if name == "auto":
        cramped = ensemble._has_gaps or capped or min(_room(ensemble)) < ensemble.links / 8
        main = next(iter(moves.values()))
        if cramped or ensemble._components or (ensemble._simple and len(ensemble._sides) > 1):
            return main, *_swaps(ensemble)
        return (BRANCH,) if ensemble._tree and needs_graph else (main,)
    cause = None
    if name != "swap" and ensemble._has_gaps:
        cause = "the allowed degrees have gaps, and it changes a degree by one"
    elif name != "swap" and min(_room(ensemble)) == 0 and ensemble.links > 1:
        cause = "every degree is fixed" + " on one side" * (not degrees_are_fixed(ensemble))
    elif name == "leaf" and capped and ensemble.nodes > 3:
        cause = "on a path it keeps the cyclic order of the nodes"
    if cause:
        raise ValueError(
            f"The {name} move cannot be ergodic for these weights: {cause}. Use the move 'auto'."
        )
    return _swaps(ensemble) if name == "swap" else (moves[name],)


def caveat(ensemble: Ensemble, name: str) -> str | None:
    """Why the chain may not reach every graph, where that is a real risk."""
    if ensemble._simple and ensemble._has_gaps and name != "swap":
        return "ergodicity is not known for simple graphs whose allowed degrees have gaps."
    return None
