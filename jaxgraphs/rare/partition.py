"""Share the chains of a search among the hosts.

Chain c belongs to replica c modulo 32. A host takes whole replicas, so its tallies of them are
complete. After exchanging the tallies, every host holds the same state of the search, except for
the graphs, which stay on its own devices.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, Edges
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.rare.windows import REPLICAS

_Graphs = TypeVar("_Graphs", bound=SavedGraphs)


def _with_degrees(nodes: int, edges: Edges) -> Graphs:
    """Count the degrees. Absent links name the node N, whose count is dropped."""
    return Graphs(edges, loops.count(loops.flat(edges), nodes + 1)[:nodes])


@jax.jit
def _picked(first: Data, second: Data, rows: Data) -> Data:
    """Return these `rows` of both arrays joined end to end, with zeros for a row past the end."""
    return jnp.concatenate([first, second]).at[rows].get(mode="fill", fill_value=0)


@jax.jit
def _overlaid(array: Data, source: Data, rows: Data) -> Data:
    is_kept = jnp.expand_dims(rows < 0, range(1, array.ndim))
    return jnp.where(is_kept, array, jnp.asarray(source)[rows])


class Partition:
    """The division of `chains` chains among the hosts.

    `own` lists this host's chains. `lanes` is the same, with the last repeated until all its
    devices have equally many. Arrays of graphs have one row for each lane. A `topic` names an
    exchange between the hosts.
    """

    def __init__(self, hosts: Hosts, chains: int) -> None:
        if hosts.count > REPLICAS:
            raise InputError(
                f"rare shares its {REPLICAS} replicas among at most {REPLICAS} processes, not "
                f"{hosts.count}. Start one on each machine, where it uses all the devices."
            )
        self.hosts, self.chains = hosts, chains
        owner = np.arange(chains) % REPLICAS * hosts.count // REPLICAS
        self.own = np.flatnonzero(owner == hosts.index).astype(np.uint32)
        self.lanes = placement.padded_to_devices(self.own)
        self._order = np.argsort(np.argsort(owner, kind="stable"))

    def pooled(self, topic: str, *arrays: Data) -> list[np.ndarray]:
        """Concatenate each array over the hosts, in their order."""
        shares = self.hosts.share(topic, {str(place): each for place, each in enumerate(arrays)})
        return [np.concatenate([share[name] for share in shares]) for name in shares[0]]

    def of_all(self, topic: str, *arrays: Data) -> list[np.ndarray]:
        """Turn arrays with a row for each of this host's chains into ones for every chain."""
        own = (np.asarray(each)[: len(self.own)] for each in arrays)
        return [each[self._order] for each in self.pooled(topic, *own)]

    def own_of(self, rows: PyTree) -> PyTree:
        """Select the rows of this host's lanes, from arrays with a row for every chain."""
        if len(self.own) == len(self.lanes) == self.chains:
            return rows
        return jax.tree.map(lambda leaf: leaf[self.lanes], rows)

    def lane_of(self, chains: np.ndarray) -> np.ndarray:
        """Return the lane of each of `chains`. It is arbitrary for another host's chain."""
        return np.minimum(np.searchsorted(self.own, chains), len(self.own) - 1)

    def overlaid(self, array: Data, source: Data, rows: np.ndarray) -> Data:
        """Give chain c the row `source[rows[c]]`, unless that is -1. `array` may be changed."""
        rows = self.own_of(rows)
        if not placement.is_on_host(array):
            return _overlaid(array, source, rows)
        array = np.require(np.asarray(array), requirements="W")
        array[rows >= 0] = np.asarray(source)[rows[rows >= 0]]
        return array

    def graphs(self, edges: Data, spec: Spec) -> Graphs:
        """Build graphs from their links, on the device where those lie."""
        if placement.is_on_host(edges):
            ends = np.asarray(edges).reshape(len(edges), -1)
            degrees = [np.bincount(row, minlength=spec.nodes)[: spec.nodes] for row in ends]
            return spec.graphs(edges, np.array(degrees, np.int32))
        return devices.over_chains(
            _with_degrees, (spec.nodes,), (), (edges,), workspace=32 * edges[0].size
        )

    def keep(self, edges: Data, kept: Data, chosen: np.ndarray) -> Data:
        """Select examples, from the chains' `edges` and the examples `kept` so far.

        `chosen` counts through all chains and then through `kept`. The graphs of other hosts
        become zeros, and `all_kept` fills them in.
        """
        nowhere = len(edges) + len(kept)
        rows = np.append(np.full(self.chains, nowhere), np.arange(len(edges), nowhere))
        rows[self.own] = np.arange(len(self.own))
        if placement.is_on_host(edges):
            zeros = np.zeros_like(edges, shape=(1, *edges.shape[1:]))
            return np.concatenate([edges, kept, zeros])[rows[chosen]]
        capacity = max(len(kept), 1 << len(chosen).bit_length())  # few sizes, so few compilations
        return _picked(
            edges, kept, np.append(rows[chosen], np.full(capacity - len(chosen), nowhere))
        )

    def all_kept(self, kept: Data) -> Data:
        """Merge the examples of all hosts."""
        if self.hosts.count == 1:
            return kept
        shares = [share["kept"] for share in self.hosts.share("the examples", {"kept": kept})]
        # Each example is zeros on all hosts but the one that has it.
        return np.max([share[: min(map(len, shares))] for share in shares], axis=0)

    def gather(self, own: _Graphs) -> _Graphs:
        """Return the graphs of all hosts, on the host."""
        return own.mapped(lambda array: self.of_all("the graphs", array)[0])

    def scatter(self, whole: _Graphs) -> _Graphs:
        """Return this host's share of the graphs of all chains."""
        return whole.mapped(self.own_of)
