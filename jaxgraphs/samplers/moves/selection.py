"""List the moves for each kind of graph, and choose ones that are ergodic for an ensemble."""

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.editing.proposal import Move
from jaxgraphs.model.spec import Spec, Wiring
from jaxgraphs.samplers.moves.branch import BRANCH, GRAFT
from jaxgraphs.samplers.moves.causal import CAUSAL_PREFERENTIAL, CAUSAL_REWIRE, CAUSAL_SWAP
from jaxgraphs.samplers.moves.resize import ADD, REMOVE
from jaxgraphs.samplers.moves.rewire import (
    BIPARTITE_PREFERENTIAL,
    BIPARTITE_REWIRE,
    LEAF,
    PREFERENTIAL,
    REWIRE,
)
from jaxgraphs.samplers.moves.swap import (
    DIRECTED_SWAP,
    SWAP,
    TREE_SWAP,
    TRIANGLE,
    TRIPLE_SWAP,
    within_classes,
)
from jaxgraphs.samplers.moves.triadic import CLOSE, OPEN

_UNDIRECTED = {"preferential": PREFERENTIAL, "rewire": REWIRE, "swap": SWAP}
# The moves by name, for each `Wiring`: trees; undirected, directed and bipartite (two-mode)
# graphs; and causal trees. The first of each is the default.
MOVES = {
    Wiring.TREE: {"graft": GRAFT, "branch": BRANCH, "leaf": LEAF, "swap": TREE_SWAP},
    Wiring.UNDIRECTED: _UNDIRECTED,
    Wiring.DIRECTED: _UNDIRECTED | {"swap": DIRECTED_SWAP},
    Wiring.TWO_MODE: {
        "preferential": BIPARTITE_PREFERENTIAL,
        "rewire": BIPARTITE_REWIRE,
        "swap": DIRECTED_SWAP,
    },
    Wiring.CAUSAL: {
        "preferential": CAUSAL_PREFERENTIAL,
        "rewire": CAUSAL_REWIRE,
        "swap": CAUSAL_SWAP,
    },
}


def _swaps(spec: Spec) -> tuple[Move, ...]:
    """Return the swaps that are needed to reach every graph of the same degrees."""
    swap, triangle, rotation = MOVES[spec.wiring]["swap"], TRIANGLE, TRIPLE_SWAP
    if (given := spec.given) and given.classes.any():
        if given.modes is not None and given.classes.max() == 1 and not spec.directed:
            swap = DIRECTED_SWAP  # the modes are the only classes, and all links begin in one
        else:
            swap, triangle, rotation = within_classes(given)
    found = [swap]
    if spec.directed and spec.simple and not spec.acyclic:
        found.append(triangle)
    # With at most N / 8 more links than nodes, a graph is taken to be close to paths and rings. A
    # swap of two directed links breaks those apart, whereas a rotation of three need not.
    few_cycles = spec.links <= spec.nodes + spec.nodes // 8
    if spec.directed and spec.components and few_cycles:
        found.append(rotation)
    return tuple(found)


def has_triadic_moves(spec: Spec) -> bool:
    """Return whether the ensemble can take the move "triadic"."""
    return spec.simple and bool(spec.fugacity) and not spec.rows


def choose(spec: Spec, name: str, needs_graph: bool) -> tuple[Move, ...]:
    """Return the moves to mix with equal probabilities.

    Args:
        name: a key of `MOVES` for the ensemble's wiring, "auto", or "triadic", which adds to
            "auto" the moves that close and open triangles.
        needs_graph: whether a term reads the links of each proposed graph. A tree then moves by
            `BRANCH` by default, since `GRAFT` holds only its code.

    Raises:
        InputError: if the named move is unknown, or cannot be ergodic for these weights.
    """
    if spec.given:
        checks.choice("move for given degrees", name, ["auto", "swap"])
        return _swaps(spec)
    if name == "triadic" and has_triadic_moves(spec):
        return *choose(spec, "auto", needs_graph), CLOSE, OPEN
    at_fixed_size = _at_fixed_size(spec, name, needs_graph)
    if not spec.fugacity or name == "swap":
        return at_fixed_size
    # If no weight or constraint holds a link in place, rewiring it does what adding and removing
    # do, at twice the cost.
    is_unconstrained = spec.has_uniform_weights and not spec.connected
    return (ADD, REMOVE) if is_unconstrained and name == "auto" else (*at_fixed_size, ADD, REMOVE)


def _at_fixed_size(spec: Spec, name: str, needs_graph: bool) -> tuple[Move, ...]:
    """Return the moves that keep the number of links, as described in `choose`."""
    moves = MOVES[spec.wiring]
    checks.choice("move", name, ["auto", *moves, *(["triadic"] if has_triadic_moves(spec) else [])])
    at_most_two = any(side[-1] <= 2 for side in spec.allowed)
    if name == "auto":
        # Most rewirings are rejected if the allowed degrees have gaps or stop at 2, or if fewer
        # link ends than an eighth of the number of links are free to move. Swaps, which keep the
        # degrees, are then mixed in. So they are under a constraint on the components, and for
        # simple graphs that are directed or bipartite.
        is_tight = spec.has_gaps or at_most_two or min(spec.movable_ends) < spec.links / 8
        default = next(iter(moves.values()))
        if spec.causal:
            return default, CAUSAL_REWIRE, *(_swaps(spec) if is_tight else ())
        if is_tight or spec.components or (spec.simple and len(spec.sides) > 1):
            return default, *_swaps(spec)
        return (BRANCH,) if spec.tree and needs_graph else (default,)
    if name != "swap" and spec.has_gaps:
        cause = "the allowed degrees have gaps, and the move changes a degree by one"
    elif name != "swap" and min(spec.movable_ends) == 0 and spec.links > 1 and not spec.causal:
        ends = "" if spec.degrees_are_fixed else " at one end of the links"
        cause = f"every degree is fixed{ends}, and the move must change a degree"
    elif name == "leaf" and at_most_two and spec.nodes > 3:
        cause = "all the trees are paths, on which the move keeps the cyclic order of the nodes"
    else:
        return _swaps(spec) if name == "swap" else (moves[name],)
    raise InputError(
        f"The {name} move cannot be ergodic for these weights: {cause}. Use the move 'auto'."
    )
