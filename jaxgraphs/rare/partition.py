"""The chains of a search that this host runs, and the graphs that it keeps as examples.

A host takes whole replicas, so its tallies of them are complete. Every host then holds the same
state of the search, except for the graphs, which stay on its devices.
"""

from dataclasses import replace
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
from jaxgraphs.io.storage.records import Chains
from jaxgraphs.model.spec import Spec
from jaxgraphs.rare.state import SearchState
from jaxgraphs.rare.windows import REPLICAS

_Chains = TypeVar("_Chains", bound=Chains)


def _with_degrees(nodes: int, edges: Edges) -> Graphs:
    """Absent links name the node N."""
    return Graphs(edges, loops.count(loops.flat(edges), nodes + 1)[:nodes])


@jax.jit
def _picked(first: Data, second: Data, rows: Data) -> Data:
    return jnp.concatenate([first, second]).at[rows].get(mode="fill", fill_value=0)


@jax.jit
def _overlaid(array: Data, source: Data, rows: Data) -> Data:
    is_kept = jnp.expand_dims(rows < 0, range(1, array.ndim))
    return jnp.where(is_kept, array, jnp.asarray(source)[rows])


class Team:
    def __init__(self, hosts: Hosts, chains: int) -> None:
        if hosts.count > REPLICAS:
            raise InputError(
                f"rare shares its {REPLICAS} replicas among at most {REPLICAS} processes, not "
                f"{hosts.count}. Start one for each node; it uses all of that node's devices."
            )
        self.hosts, self.chains = hosts, chains
        owner = np.arange(chains) % REPLICAS * hosts.count // REPLICAS
        self.own = np.flatnonzero(owner == hosts.index).astype(np.uint32)
        self.lanes = placement.filled(self.own)
        self._order = np.argsort(np.argsort(owner, kind="stable"))

    def pooled(self, topic: str, *arrays: Data) -> list[np.ndarray]:
        """Each array followed by those of the later hosts."""
        shares = self.hosts.share(topic, {str(place): each for place, each in enumerate(arrays)})
        return [np.concatenate([share[name] for share in shares]) for name in shares[0]]

    def of_all(self, topic: str, *arrays: Data) -> list[np.ndarray]:
        """From a row for each of this host's chains to one for every chain."""
        own = (np.asarray(each)[: len(self.own)] for each in arrays)
        return [each[self._order] for each in self.pooled(topic, *own)]

    def own_of(self, rows: PyTree) -> PyTree:
        """From a row for every chain to those of this host's lanes."""
        if len(self.own) == len(self.lanes) == self.chains:
            return rows
        return jax.tree.map(lambda leaf: leaf[self.lanes], rows)

    def lane_of(self, chains: np.ndarray) -> np.ndarray:
        """Where this host has each of `chains`. For those of another host it means nothing."""
        return np.minimum(np.searchsorted(self.own, chains), len(self.own) - 1)

    def overlaid(self, array: Data, source: Data, rows: np.ndarray) -> Data:
        """Chain c takes `source[rows[c]]`, unless that row is -1. `array` may be changed."""
        rows = self.own_of(rows)
        if not placement.is_on_host(array):
            return _overlaid(array, source, rows)
        array = np.require(np.asarray(array), requirements="W")
        array[rows >= 0] = np.asarray(source)[rows[rows >= 0]]
        return array

    def graphs(self, edges: Data, spec: Spec) -> Graphs:
        if placement.is_on_host(edges):
            ends = np.asarray(edges).reshape(len(edges), -1)
            degrees = [np.bincount(row, minlength=spec.nodes)[: spec.nodes] for row in ends]
            return spec.graphs(edges, np.array(degrees, np.int32))
        return devices.over_chains(
            _with_degrees, (spec.nodes,), (), (edges,), workspace=32 * edges[0].size
        )

    def keep(self, edges: Data, kept: Data, chosen: np.ndarray) -> Data:
        """`chosen` counts through all chains and then `kept`. Other hosts' graphs become zeros."""
        nowhere = len(edges) + len(kept)
        rows = np.append(np.full(self.chains, nowhere), np.arange(len(edges), nowhere))
        rows[self.own] = np.arange(len(self.own))
        if placement.is_on_host(edges):
            return np.concatenate([edges, kept, np.zeros_like(edges, shape=(1, *edges.shape[1:]))])[
                rows[chosen]
            ]
        room = max(len(kept), 1 << len(chosen).bit_length())  # few sizes, so few compilations
        return _picked(edges, kept, np.append(rows[chosen], np.full(room - len(chosen), nowhere)))

    def all_kept(self, kept: Data) -> Data:
        if self.hosts.count == 1:
            return kept
        shares = [share["kept"] for share in self.hosts.share("the examples", {"kept": kept})]
        return np.max([share[: min(map(len, shares))] for share in shares], axis=0)

    def gathered(self, state: SearchState, explorers: int) -> SearchState:
        """With all graphs, on the host. There are as many typical ones as `explorers`."""

        def whole(chains: _Chains, count: int) -> _Chains:
            edges, degrees = Team(self.hosts, count).of_all(
                "the graphs", chains.edges, chains.degrees
            )
            return replace(chains, edges=edges, degrees=degrees)

        return replace(
            state,
            chains=whole(state.chains, self.chains),
            sowers=state.sowers and whole(state.sowers, len(state.sowers.sown)),
            typical_edges=Team(self.hosts, explorers).of_all("the typical", state.typical_edges)[0],
            kept_edges=np.asarray(self.all_kept(state.kept_edges))[: len(state.kept_values)],
        )

    def scattered(self, state: SearchState) -> SearchState:
        def own(rows: Data) -> Data:
            return Team(self.hosts, len(rows)).own_of(rows)

        def part(chains: _Chains) -> _Chains:
            return replace(chains, edges=own(chains.edges), degrees=own(chains.degrees))

        chains, sowers = part(state.chains), state.sowers and part(state.sowers)
        return replace(state, chains=chains, sowers=sowers, typical_edges=own(state.typical_edges))
