"""The moves of each wiring, and which of them can sample given weights."""

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.editing.proposal import Move
from jaxgraphs.model.spec import Spec, Wiring
from jaxgraphs.samplers.moves import two_mode
from jaxgraphs.samplers.moves.branch import BRANCH
from jaxgraphs.samplers.moves.graft import GRAFT
from jaxgraphs.samplers.moves.leaf import LEAF
from jaxgraphs.samplers.moves.preferential import PREFERENTIAL
from jaxgraphs.samplers.moves.resize import ADD, REMOVE
from jaxgraphs.samplers.moves.rewire import REWIRE
from jaxgraphs.samplers.moves.swap import DIRECTED_SWAP, SWAP, TREE_SWAP, TRIANGLE, TRIPLE_SWAP

_UNDIRECTED = {"preferential": PREFERENTIAL, "rewire": REWIRE, "swap": SWAP}
MOVES = {
    Wiring.TREE: {"graft": GRAFT, "branch": BRANCH, "leaf": LEAF, "swap": TREE_SWAP},
    Wiring.UNDIRECTED: _UNDIRECTED,
    Wiring.DIRECTED: _UNDIRECTED | {"swap": DIRECTED_SWAP},
    Wiring.TWO_MODE: {
        "preferential": two_mode.PREFERENTIAL,
        "rewire": two_mode.REWIRE,
        "swap": DIRECTED_SWAP,
    },
}


def _swaps(spec: Spec) -> tuple[Move, ...]:
    """What it takes to reach every graph of given degrees."""
    found = [MOVES[spec.wiring]["swap"]]
    if spec.directed:
        found += [TRIANGLE] * (spec.simple and not spec.acyclic)
        few_cycles = spec.links <= spec.nodes + spec.nodes // 8
        found += [TRIPLE_SWAP] * bool(spec.components and few_cycles)
    return tuple(found)


def choose(spec: Spec, name: str, needs_graph: bool) -> tuple[Move, ...]:
    """The moves to mix with equal odds. `needs_graph`: each proposal's graph will be looked at."""
    at_fixed_size = _at_fixed_size(spec, name, needs_graph)
    if not spec.fugacity or name == "swap":
        return at_fixed_size
    # Where no degree holds a link in place, to move one does what these do, at twice the cost.
    is_loose = all(side.weights.name == "uniform" for side in spec.sides) and not spec.connected
    return (ADD, REMOVE) if is_loose and name == "auto" else (*at_fixed_size, ADD, REMOVE)


def _at_fixed_size(spec: Spec, name: str, needs_graph: bool) -> tuple[Move, ...]:
    moves = MOVES[spec.wiring]
    checks.choice(f"move for {spec.kind}", name, ["auto", *moves])
    capped = any(side[-1] <= 2 for side in spec.allowed)
    if name == "auto":
        cramped = spec.has_gaps or capped or min(spec.room) < spec.links / 8
        main = next(iter(moves.values()))
        if cramped or spec.components or (spec.simple and len(spec.sides) > 1):
            return main, *_swaps(spec)
        return (BRANCH,) if spec.tree and needs_graph else (main,)
    cause = None
    if name != "swap" and spec.has_gaps:
        cause = "the allowed degrees have gaps, and it changes a degree by one"
    elif name != "swap" and min(spec.room) == 0 and spec.links > 1:
        cause = "every degree is fixed" + " on one side" * (not spec.degrees_are_fixed)
    elif name == "leaf" and capped and spec.nodes > 3:
        cause = "on a path it keeps the cyclic order of the nodes"
    if cause:
        raise InputError(
            f"The {name} move cannot be ergodic for these weights: {cause}. Use the move 'auto'."
        )
    return _swaps(spec) if name == "swap" else (moves[name],)
