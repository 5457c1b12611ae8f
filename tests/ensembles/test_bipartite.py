import itertools
import math

import jax.numpy as jnp
import laws
import numpy as np
import pytest
from cases import assert_samples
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


def with_fugacity(shape, fugacity, row_weight, column_weight, connected):
    rows, nodes = shape[0], sum(shape)
    pairs = list(itertools.product(range(rows), range(rows, nodes)))
    weights = {
        graph: fugacity**links
        * math.prod(
            (row_weight if node < rows else column_weight)(n) * math.factorial(n)
            for node, n in enumerate(laws.degrees_of(graph, nodes))
        )
        for links in range(len(pairs) + 1)
        for graph in itertools.combinations(pairs, links)
    }
    return laws.given(weights, lambda graph: not connected or laws.is_connected(graph, nodes))


@pytest.mark.slow
@pytest.mark.parametrize(("weighted", "connected"), [(False, False), (True, False), (True, True)])
def test_a_fugacity_matches_enumeration(key, weighted, connected):
    tables = (ROWS | {4: 0.05}, COLUMNS) if weighted else (None, None)
    functions = [laws.tabled(table) if table else laws.uniform for table in tables]
    law = with_fugacity((2, 4), 0.7, *functions, connected)
    ensemble = jg.BipartiteGraphs((2, 4), None, *tables, connected=connected, fugacity=0.7)
    assert_samples(key, ensemble, law, moves=1000)
    starts = jg.initial_graphs(key, ensemble, 8)
    assert np.isfinite(jg.log_weight(ensemble, starts)).all()
    if not weighted:
        laws.assert_follows(laws.tally(jg.draw(key, ensemble, 2 * CHAINS)), law)


@pytest.mark.slow
def test_a_large_fugacity_ensemble_has_enough_rows_and_is_stored(key):
    ensemble = jg.BipartiteGraphs((30, 900), fugacity=0.02)
    law = stats.binom(30 * 900, 0.02 / 1.02)
    assert law.sf(ensemble.max_links) < 1e-15 and ensemble.max_links < 2 * law.mean()
    run = jg.sample(key, ensemble, 64, 4, "links", method="metropolis")
    row = jg.summary(run).sel(observable="links")
    assert abs(row["mean"] - law.mean()) < 4 * row["error"] < 10 and not run.attrs["warnings"]
    assert repr(jg.io.load(run).ensemble) == repr(ensemble)
    exact = 30 * 900 * math.log(1.02) - math.lgamma(931)
    assert jg.log_partition_function(key, ensemble).value == pytest.approx(exact)
