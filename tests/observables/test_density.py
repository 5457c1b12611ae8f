import networkx as nx
import numpy as np
import pytest
from scipy import stats
from shapes import OTHERS, TREES, from_networkx
from tiers import long

import jaxgraphs as jg
from jaxgraphs.observables import density, spectral_density

POINTS = np.arange(-55, 56) / 50
GRAPHS = TREES | OTHERS | {"small": nx.gnm_random_graph(200, 180, seed=1)}


def dense(graph, width=0.02, points=POINTS):
    """Return the density by diagonalisation. A walker on an isolated node stays there."""
    eigenvalues = 1 - np.linalg.eigvalsh(nx.normalized_laplacian_matrix(graph).toarray())
    return stats.norm.pdf(points[:, None], eigenvalues, width).mean(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "width"), [("small", 0.02), long("clustered", 0.001)])
def test_small_graphs_match_diagonalisation(key, name, width):
    found = spectral_density(key, from_networkx(GRAPHS[name]), width=width)
    bound = density.ROUNDING * (0.02 / width) ** 2
    np.testing.assert_allclose(found, dense(GRAPHS[name], width), atol=bound, rtol=0)
    assert np.abs(found - dense(GRAPHS[name], 1.01 * width)).max() > bound or width < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["disconnected", *map(long, TREES)])
def test_larger_graphs_match_it_within_their_errors(key, name):
    found, error = spectral_density(key, from_networkx(GRAPHS[name]), probes=512, return_error=True)
    allowed = 5 * error + density.ROUNDING
    assert (np.abs(found - dense(GRAPHS[name])) < allowed).all()
    assert (np.abs(found - dense(GRAPHS[name], 0.03)) > allowed).any()


def kesten_mckay(degree):
    edge = 2 * np.sqrt(degree - 1) / degree
    angles = np.pi * (np.arange(4000) + 0.5) / 4000
    weights = np.sin(angles) ** 2 / (1 - (edge * np.cos(angles)) ** 2)
    return stats.norm.pdf(POINTS[:, None], edge * np.cos(angles), 0.02) @ weights / weights.sum()


@pytest.mark.long
def test_regular_graphs_follow_kesten_and_mckay(key):
    """The corrections are of order 1 / N, as is the eigenvalue at 1."""
    run = jg.sample(key, jg.Multigraphs(8192, 12288, {3: 1}), 32, 2, "spectral_density")
    found = jg.summary(run, "spectral_density")
    np.testing.assert_array_equal(found["eigenvalue"], POINTS)
    allowed = 4 * found["error"] + 30 / 8192
    assert (abs(found["mean"] - kesten_mckay(3)) < allowed).all() and allowed.max() < 0.015
    assert (abs(found["mean"] - kesten_mckay(4)) > allowed).any()


@pytest.mark.parametrize(
    "options", [{"width": 0}, {"width": 1e-5}, {"points": []}, {"points": [np.nan]}, {"probes": 0}]
)
def test_bad_input(key, options):
    with pytest.raises(ValueError, match=next(iter(options))[:5]):
        spectral_density(key, from_networkx(nx.path_graph(4)), **options)
