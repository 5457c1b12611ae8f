"""Observables of node attributes: the terms `nodematch` and `nodecov` of R's ergm.

Morris, Handcock and Hunter (2008) define them. Each observable has a full name that spells out its
data, as in "matching_links:office:0,1,0". A stored result can therefore rebuild it, and a resumed
job notices if the data have changed.
"""

import functools
import math
import re
from collections.abc import Callable, Hashable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgraphs.backend import wide
from jaxgraphs.backend.loops import read, take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data
from jaxgraphs.graphs.batch import Graphs, mask_absent
from jaxgraphs.graphs.editing.edits import Edit, View
from jaxgraphs.graphs.editing.state import Needs, Pair
from jaxgraphs.observables.batching import checked, for_each
from jaxgraphs.observables.registry import Function, Member, Observable, Scalar, Values
from jaxgraphs.observables.updates import Update, Updated, link_by_link

# The sizes that the largest covariate may have, so that its scaled sums fit a float32.
_SMALLEST, _LARGEST = 1e-12, 1e18
_KEPT = 64  # the observables that are remembered, with their compiled kernels


def _one_for_each_node(what: str, given: ArrayLike) -> list:
    """Return an attribute's values as a list, and refuse any that are missing."""
    array = np.asarray(given, object)
    if array.ndim != 1 or not len(array) or not isinstance(array[0], Hashable):
        raise InputError(
            f"{what} must be a list or an array with one entry for each node, such as "
            f'network.attributes["office"], not {given!r:.60}.'
        )
    for node, value in enumerate(values := array.tolist()):
        if value is None or str(value) in ("<NA>", "NaT") or value != value:
            raise InputError(
                f"{what} have no entry for node {node}, counted from 0. Fill in the missing "
                "entries, or leave those nodes out of the network."
            )
    return values


def classes_of(what: str, labels: ArrayLike) -> np.ndarray:
    """Number the distinct labels from 0 in order of appearance, and return each node's number."""
    numbers: dict[str, int] = {}
    values = _one_for_each_node(what, labels)
    return np.array([numbers.setdefault(label, len(numbers)) for label in values], np.int32)


def _member(
    family: Callable, name: str, data: tuple, kernel: Callable, tables: tuple, properties: Scalar
) -> Member:
    """Return the observable that `family` makes of `data`, which is `kernel(*tables, graph)`."""

    def measured(graphs: Graphs) -> Array:
        graphs = checked(graphs)
        check_size(made, graphs)
        return for_each(kernel, graphs, (), tables)

    label = f"{family.__name__}:{name}:{','.join(map(repr, data))}"
    made = Member(family, (data, name), label, measured, properties)
    made.__name__ += f"_{name}" if name else ""
    return made


def check_size(function: Function, graphs: Graphs) -> None:
    """Raise an `InputError` if a function holds the attributes of another number of nodes."""
    if isinstance(function, Member) and function.properties.nodes not in (None, graphs.nodes):
        raise InputError(
            f"{function.__name__} was made for {function.properties.nodes} nodes, but the graphs "
            f"have {graphs.nodes}. Give it one entry for each node."
        )


def _count_matches(classes: Data, graph: Graphs) -> Array:
    ends = take(jnp.asarray(classes), graph.edges)
    return mask_absent(graph, ends[:, 0] == ends[:, 1]).sum(dtype=jnp.int32)


@functools.lru_cache(maxsize=_KEPT)
def _matching_links(data: tuple[int, ...], name: str) -> Member:
    classes = np.array(data, np.int32)

    @link_by_link
    def change_statistic(view: View, ends: Pair, asked: Array) -> Array:
        return (read(classes, ends[0]) == read(classes, ends[1])).astype(jnp.int32)

    properties = Scalar(
        Values.COUNT,
        is_constant=lambda spec: not spec.fugacity and not classes.any(),
        update=Update(change_statistic, Needs.LINKS, functools.partial(_count_matches, classes)),
        nodes=len(data),
    )
    return _member(matching_links, name, data, _count_matches, (classes,), properties)


def matching_links(labels: ArrayLike, name: str = "") -> Function:
    """Return the observable that counts the links whose two ends have the same label.

    It measures homophily, and equals `nodematch` of R's ergm (Morris, Handcock and Hunter, 2008).
    A self-loop counts, and so does each copy of a repeated link. `analyze`, `GivenDegrees` and the
    commands that read a network also take it by the name of an attribute, as in
    "matching_links:office".

    A measurement costs O(L). As a term it has a change statistic, which costs O(1) a move.

    Args:
        labels: a label for every node, such as a text or a number.
        name: a word that tells several such observables apart. With "office", results call it
            "matching_links_office".

    Returns:
        A function that takes one graph, a batch or a `Network`, and returns an int32 array of shape
        [chains]. It can be used like any other observable.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> int(jg.observables.matching_links(["north", "north", "south", "south"])(path))
        2
    """
    return _matching_links(tuple(classes_of("The labels", labels).tolist()), _as_word(name))


def _scaled_sum(scaled: Data, graph: Graphs) -> Wide:
    return wide.of(jnp.asarray(scaled)).times(graph.degrees).sum()


def _sum_over_ends(scaled: Array, unit: Array, graph: Graphs) -> Array:
    return _scaled_sum(scaled, graph).astype(jnp.float32) * unit


@functools.lru_cache(maxsize=_KEPT)
def _node_covariate(data: tuple[float, ...], name: str) -> Member:
    # The values are held as integers of up to 30 bits, so that a running total is exact.
    scale = 2.0 ** (30 - math.frexp(max(map(abs, data)))[1])
    scaled = np.rint(np.array(data) * scale).astype(np.int32)

    def change_statistic(edit: Edit, total: Wide) -> Updated:
        for shift in edit.shifts:
            value = wide.of(read(scaled, edit.node_of(shift)))
            total = total + value if shift.gains else total - value
        return total, []

    total = functools.partial(_scaled_sum, scaled)
    properties = Scalar(
        Values.WHOLE if all(value.is_integer() for value in data) else Values.REAL,
        is_constant=lambda spec: spec.degrees_are_fixed or not (spec.fugacity or np.ptp(data)),
        update=Update(change_statistic, total=total, divisor=lambda nodes: scale),
        nodes=len(data),
    )
    tables = (scaled, np.float32(1 / scale))
    return _member(node_covariate, name, data, _sum_over_ends, tables, properties)


def node_covariate(values: ArrayLike, name: str = "") -> Function:
    """Return the observable that sums x_i + x_j over the links, for a value x_i of each node.

    That is the sum over the nodes of the value times the degree, in which directions are not told
    apart. It equals `nodecov` of R's ergm (Morris, Handcock and Hunter, 2008). `analyze`,
    `GivenDegrees` and the commands that read a network also take it by the name of an attribute, as
    in "node_covariate:age".

    A measurement costs O(N). As a term it has a change statistic, which costs O(1) a move. Each
    value is rounded to within `2**-30` times the largest.

    Args:
        values: one finite number for each node.
        name: a word that tells several such observables apart. With "age", results call it
            "node_covariate_age".

    Returns:
        A function that takes one graph, a batch or a `Network`, and returns a float32 array of
        shape [chains]. It can be used like any other observable.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
        >>> float(jg.observables.node_covariate([1, 10, 0.5])(path))
        21.5
    """
    try:
        data = tuple(map(float, _one_for_each_node("The values", values)))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"node_covariate needs a number for each node ({error}). For labels, use "
            "matching_links."
        ) from None
    if (largest := max(map(abs, data))) and not _SMALLEST <= largest <= _LARGEST:
        raise InputError(
            f"The largest of the values has the size {largest:g}, which must be from "
            f"{_SMALLEST:g} to {_LARGEST:g}. Express them in another unit."
        )
    return _node_covariate(data, _as_word(name))


def _as_word(name: object) -> str:
    return re.sub(r"\W", "_", str(name))


MAKERS = {"matching_links": matching_links, "node_covariate": node_covariate}


def by_full_name(label: str) -> Function:
    """Rebuild an observable from its full name, which spells out its data."""
    family, name, data = [*label.split(":", 2), "", ""][:3]
    if not data:
        raise InputError(
            f"{label!r} needs the attributes of a network, and there is none here. Give the "
            f"command a network's file, or in Python use jaxgraphs.observables.{family}"
            f"(network.attributes[{name or 'office'!r}])."
        )
    return MAKERS[family]([checks.number(family, each) for each in data.split(",")], name)


def attribute(attributes: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """Return the attribute of this name from those of a network, or say which there are."""
    if name not in attributes:
        known = f"It has {', '.join(map(repr, attributes))}." if attributes else "It has none."
        raise InputError(
            f"The network has no node attribute {name!r}. {known} More can be read from a table, "
            "with --node-table (node_table= in Python)."
        )
    return attributes[name]


def of_network(wanted: Observable, attributes: Mapping[str, np.ndarray] | None) -> Observable:
    """Return the observable for a name such as "matching_links:office", and any other unchanged."""
    family, _, name = wanted.partition(":") if isinstance(wanted, str) else ("", "", "")
    # A name with a second colon is a full one, unless an attribute is called so.
    if attributes is None or family not in MAKERS or (":" in name and name not in attributes):
        return wanted
    return MAKERS[family](attribute(attributes, name), name)
