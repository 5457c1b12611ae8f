"""Build an ensemble from the name of its kind, as the command and stored results give it."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from jaxgraphs.base.errors import InputError
from jaxgraphs.model import KINDS, TREE_KINDS
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.weights import WeightsLike, as_weights

# For each kind, the command's options that it takes and that some other kind does not.
_OPTIONS = {
    "trees": (),
    "multigraphs": ("fugacity", "max_links"),
    "simple": ("fugacity", "max_links", "connected"),
    "directed": ("fugacity", "max_links", "simple", "in_weights"),
    "bipartite": ("fugacity", "max_links", "rows", "connected", "column_weights"),
    "causal": (),
    "growing": (),
    "degrees": ("connected", "joint", "blocks"),
}


def takes(kind: str, option: str) -> bool:
    """Return whether this kind takes an option that only some kinds take, such as "connected"."""
    return option in _OPTIONS[kind]


def has_two_sides(kind: str) -> bool:
    """Return whether this kind has a second set of weights, for in-degrees or for columns."""
    return takes(kind, "in_weights") or takes(kind, "column_weights")


def _beta_of(weights: WeightsLike) -> float:
    """Return the beta of growing trees, which the command and stored results give as weights."""
    family, _, beta = as_weights(weights).name.partition(":")
    if family not in ("growing", "attachment"):
        raise InputError(
            "--ensemble growing needs --weights growing:BETA, which names the degree distribution "
            "that the trees grow towards. For other weights, use --ensemble causal."
        )
    return float(beta)


def build(
    kind: str, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: Any
) -> Ensemble:
    """Build an ensemble of the named kind.

    Args:
        kind: a key of `KINDS`, other than "degrees", which needs a network.
        nodes: the number of nodes, rows and columns together for a bipartite graph.
        links: the number of links, or None with a fugacity. Trees ignore it.
        sides: the weights of each side. Out-weights come before in-weights, and rows before
            columns.
        options: further keyword arguments of the class. A bipartite graph also needs `rows`.
    """
    name = KINDS[kind]
    make = getattr(import_module(f"jaxgraphs.ensembles.{kind}"), name)
    if kind == "growing":
        return make(nodes, _beta_of(sides[0]), **options)
    if kind in TREE_KINDS:
        return make(nodes, *sides, **options)
    if kind == "directed":
        return make(nodes, links, out_weights=sides[0], in_weights=sides[1], **options)
    if kind == "bipartite":
        rows = options.pop("rows")
        return make((rows, nodes - rows), links, *sides, **options)
    return make(nodes, links, *sides, **options)
