"""Whether a user's function would count links that are absent."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from jaxgraphs.backend import jaxprs
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.observables import audit
from jaxgraphs.observables.snapshots import Snapshot

_MOST_LINKS = 256  # of a trial graph
_MOST_BYTES = 2**30  # of one array in a function that is tried, operation by operation


def _trials(example: Graphs) -> Iterator[np.ndarray]:
    """Simple graphs of 1 link and of more, with the last node linked, since N is clamped to it."""
    nodes, chance = example.nodes, np.random.default_rng(0)
    ends = nodes - 1 - chance.integers(min(nodes, 32), size=(_MOST_LINKS, 2))
    pairs = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)[::-1]
    pairs = pairs if len(pairs) else np.zeros((1, 2), int)
    for links in sorted({1, max(min(example.links // 2, len(pairs)), 1)}):
        yield pairs[:links]


def _depends_on_rows(function: Callable[[Graphs], Array], example: Graphs) -> bool:
    """Whether one graph gives two values in arrays of two sizes."""
    for edges in _trials(example):
        values = []
        for rows in (len(edges), example.links + 1):
            padded = np.pad(edges, ((0, rows - len(edges)), (0, 0)))
            graph = Graphs.from_edges(padded, example.nodes, present=np.arange(rows) < len(edges))
            try:
                values.append(
                    np.asarray(function(replace(graph, directed=example.directed)), float)
                )
            except (TypeError, ValueError, IndexError):  # it is written for one size
                return False
        if values[0].shape == values[1].shape and not np.allclose(
            values[0], values[1], 1e-3, 1e-6, True
        ):
            return True
    return False


def check(function: Snapshot, example: Graphs) -> None:
    with jax.core.eval_context():
        is_unaware = audit.ignores_presence(function, example)
        can_try = jaxprs.largest_array(function.jaxpr)[0] <= _MOST_BYTES
        is_unaware = is_unaware or (can_try and _depends_on_rows(function.live, example))
    if is_unaware:
        raise InputError(
            f"The function {function.__name__} would count absent links: with a fugacity, only "
            "the rows of graph.edges that graph.present marks are links. Mask the others, as in "
            "jnp.where(graph.present, ..., 0), and count links with graph.present.sum()."
        )
