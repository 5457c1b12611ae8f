import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats

import jaxgraphs as jg

CHAINS = 20_000
ROWS, COLUMNS = {0: 0.4, 1: 1.0, 2: 0.3, 3: 0.2}, {1: 1.0, 2: 0.6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("move", "rows", "connected"),
    [
        ("auto", ROWS, False),
        ("rewire", ROWS, False),
        ("preferential", ROWS, False),
        ("auto", ROWS, True),
        ("auto", {2: 1.0}, False),
        ("auto", {0: 1.0, 2: 0.5, 3: 0.2}, False),
    ],
)
def test_bipartite_graphs_match_enumeration(key, move, rows, connected):
    law = laws.two_mode((3, 4), 6, laws.tabled(rows), laws.tabled(COLUMNS), connected)
    ensemble = jg.BipartiteGraphs((3, 4), 6, rows, COLUMNS, connected=connected)
    turned = np.array(min(law, key=law.get))[:, ::-1]
    start = jg.Graphs.from_edges(np.tile(turned, (2 * CHAINS, 1, 1)), 7)
    graphs = jg.metropolis(key, ensemble, start, 600 if 1 in rows else 3000, move)[0]
    laws.assert_follows(laws.tally(graphs), law)
    assert (graphs.edges[..., 0] < 3).all()


@pytest.mark.long
def test_bipartite_graphs_are_sampled_stored_and_searched(key, tmp_path):
    """With uniform weights, a row's degree is hypergeometric and a row is full by a known law."""
    ensemble = jg.BipartiteGraphs((20, 30), 120)

    def square(graph):
        return (graph.degrees[:20].astype(jnp.float32) ** 2).mean()

    options = {"method": "metropolis", "out": tmp_path / "run.nc"}
    run = jg.sample(key, ensemble, 128, 4, [square, "max_degree"], **options)
    row = jg.summary(run).sel(observable="square")
    assert abs(row["mean"] - stats.hypergeom(600, 120, 30).moment(2)) < 4 * row["error"] < 0.5
    assert len(run.attrs["starts"].splitlines()) > 2 and not run.attrs["warnings"]
    _, stored, graphs = jg.io.load(tmp_path / "run.nc")
    assert repr(stored) == repr(ensemble) and stored.shape == (20, 30)
    longer = jg.sample(key, stored, 128, 5, [square, "max_degree"], resume=True, **options)
    assert longer.sizes["draw"] == 5 and not graphs.directed
    tail = jg.rare.probability(key, ensemble, "max_degree", at_least=25)
    known = 20 * stats.hypergeom(600, 120, 30).sf(24)
    assert abs(tail.log10 - np.log10(known)) < 4 * tail.log10_error < 0.5
