"""The chains of a search that this host runs, and the graphs that it keeps as examples.

A host takes whole replicas, so its tallies of them are complete. Every host then holds the same
state of the search, except for the graphs, which stay on its devices.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxgraphs.base.types import Data, Edges
from jaxgraphs.compute import devices, loops, placement
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs
from jaxgraphs.jobs.hosts import Hosts
from jaxgraphs.jobs.records import Chains
from jaxgraphs.rare.estimation import REPLICAS
from jaxgraphs.rare.state import SearchState


def _of_chains(state: SearchState) -> list[Data]:
    return [state.chains.edges, state.chains.degrees, state.typical_edges]


def _with_degrees(nodes: int, edges: Edges) -> Graphs:
    """Absent links name the node N."""
    return Graphs(edges, loops.count(loops.flat(edges), nodes + 1)[:nodes])


@jax.jit
def _picked(first: Data, second: Data, rows: Data) -> Data:
    return jnp.concatenate([first, second]).at[rows].get(mode="fill", fill_value=0)


class Team:
    def __init__(self, hosts: Hosts, chains: int) -> None:
        if hosts.count > REPLICAS:
            raise ValueError(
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

    def graphs(self, edges: Data, spec: Spec) -> Graphs:
        if placement.is_on_host(edges):
            return spec.from_edges(np.asarray(edges))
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

    def gathered(self, state: SearchState) -> SearchState:
        """With all graphs, on the host."""
        *chains, typical = self.of_all("the graphs", *_of_chains(state))
        kept = np.asarray(self.all_kept(state.kept_edges))[: len(state.kept_values)]
        return replace(state, chains=Chains(*chains), typical_edges=typical, kept_edges=kept)

    def scattered(self, state: SearchState) -> SearchState:
        *chains, typical = self.own_of(_of_chains(state))
        return replace(state, chains=Chains(*chains), typical_edges=typical)
