"""Under a fugacity the arrays are sized for typical graphs, and rare ones may need more rows."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxgraphs.backend import placement
from jaxgraphs.base.types import Data
from jaxgraphs.model.spec import Spec
from jaxgraphs.rare.state import SearchState

_MARGIN = 2  # square roots of the rows: twice as far as a chain's links wander in a bin


def enlarged(spec: Spec, most_seen: int) -> Spec:
    """Well before a chain could notice the end of its arrays."""
    if spec.fugacity is None or most_seen < spec.links - _MARGIN * spec.links**0.5:
        return spec
    return spec.with_rows(max(min(2 * spec.links, spec.fugacity.most), spec.links))


def pad(state: SearchState, spec: Spec) -> None:
    """Give all graphs of the state the rows of `spec`."""

    def padded(edges: Data) -> Data:
        xp: ModuleType = np if placement.is_on_host(edges) else jnp
        more = (0, spec.links - edges.shape[1])
        return xp.pad(edges, ((0, 0), more, (0, 0)), constant_values=spec.nodes)

    state.typical_edges, state.kept_edges = padded(state.typical_edges), padded(state.kept_edges)
    for chains in filter(None, (state.chains, state.sowers)):
        chains.edges = padded(chains.edges)
