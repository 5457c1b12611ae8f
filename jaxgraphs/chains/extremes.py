"""Degree sequences at the extremes of what an ensemble allows, for overdispersed starts.

A side is one set of degrees. Directed graphs have two, out and in, and so do bipartite graphs, with
rows and columns. Other graphs have one. On each side, `nodes` nodes share `ends` link ends, and
`allowed` lists the degrees that they may have, in increasing order.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxgraphs.model.spec import Spec
from jaxgraphs.model.sums import can_sum

Degrees = list[np.ndarray]  # one array for each side


def _from_the_top(allowed: np.ndarray, nodes: int, ends: int) -> np.ndarray:
    """Give as many nodes as possible the largest degree, then the next, until `ends` are used."""
    found = []
    while len(allowed) > 1 and nodes:
        least, top, allowed = int(allowed[0]), int(allowed[-1]), allowed[:-1]
        count = min((ends - nodes * least) // (top - least), nodes)
        while not can_sum(allowed, nodes - count, ends - count * top):
            count -= 1
        found.append(np.full(count, top))
        nodes, ends = nodes - count, ends - count * top
    return np.concatenate([*found, np.full(nodes, allowed[0])])


def _even(allowed: np.ndarray, nodes: int, ends: int) -> np.ndarray | None:
    """Return degrees that sum to `ends`, from the fewest allowed values around their mean."""
    if not nodes:
        return None if ends else allowed[:0]
    nearest = allowed[np.argsort(np.abs(allowed - ends / nodes), kind="stable")]
    for power in range(len(allowed).bit_length() + 1):
        if can_sum(window := np.sort(nearest[: 2**power]), nodes, ends):
            return _from_the_top(window, nodes, ends)
    return None


def _sizes(spec: Spec) -> list[tuple[np.ndarray, int, int]]:
    """Return `allowed`, `nodes` and `ends` for each side."""
    sides = zip(spec.allowed, spec.boxes, strict=True)
    return [(allowed, boxes, spec.balls) for allowed, boxes in sides]


def even(spec: Spec) -> Iterator[Degrees]:
    """Yield degrees that are as nearly equal as the weights allow."""
    sides = [_even(*side) for side in _sizes(spec)]
    # The second side is reversed, so that a node with many links out has few in.
    yield [side[::-1] if place else side for place, side in enumerate(sides) if side is not None]


def _with_hubs(allowed: np.ndarray, nodes: int, ends: int, largest: bool) -> Iterator[np.ndarray]:
    """Yield the degrees of one side for `hubs`.

    The number of hubs falls by a tenth at a time, and when none is left, so does their degree.
    """
    least = int(allowed[0])
    spare = ends - nodes * least
    cap = allowed[-1] if largest else least + math.isqrt(spare) - 1
    while len(fitting := allowed[(allowed <= cap) & (allowed > least)]):
        top = int(fitting[-1])
        count = min(spare // (top - least), nodes)
        while count:
            if (rest := _even(allowed, nodes - count, ends - count * top)) is not None:
                yield np.append(np.full(count, top), rest)
            count = count * 9 // 10
        cap = top * 9 // 10


def hubs(spec: Spec, largest: bool) -> Iterator[Degrees]:
    """Yield hubs among even degrees, ever fewer and smaller, until the caller can build a graph.

    If `largest`, the hubs have the largest degree, as in a star. Otherwise each has about as many
    links as there are hubs, as in a clique.
    """
    sides = [_with_hubs(*side, largest) for side in _sizes(spec)]
    if len(sides) == 1:
        yield from ([degrees] for degrees in sides[0])
        return
    plain = next(even(spec))  # for a side that has no spare link ends for hubs
    for found in itertools.zip_longest(*sides):
        yield [flat if side is None else side for side, flat in zip(found, plain, strict=True)]
