import laws
import numpy as np
import pytest

import jaxgraphs as jg


@pytest.mark.slow
def test_fitted_weights_give_the_target_by_enumeration(key, tmp_path):
    target = np.array([0, 0.4, 0.3, 0.2, 0.1])
    fit = jg.fit_weights(key, jg.SimpleGraphs(6, 6), target, out=tmp_path / "weights.csv")

    def shares(weights):
        law = laws.simple(6, 6, laws.tabled(dict(enumerate(weights))))
        return laws.mean(law, lambda graph: np.bincount(laws.degrees_of(graph, 6), minlength=5) / 6)

    stored = np.exp(jg.io.read_weights(tmp_path / "weights.csv").log(range(5)))
    assert fit.converged
    np.testing.assert_allclose(shares(stored), target, rtol=0.03)
    assert (np.abs(fit.achieved - shares(stored)) <= 4 * fit.error).all()
    assert not np.allclose(shares(target), target, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "target", "message"),
    [
        (6, [0, 0.7, 0.1, 0.1, 0.1], "mean degree is 1.6"),
        (8, [0, 0.8, 0.01, 0.01, 0.01, 0.01, 0.01, 0.15], "misses the target"),
    ],
)
def test_a_target_that_cannot_be_had_is_explained(key, nodes, target, message):
    ensemble = jg.SimpleGraphs(nodes, nodes)
    with pytest.warns(jg.SamplingWarning) as caught:
        fit = jg.fit_weights(key, ensemble, target, effort=0.05)
    assert any(message in str(warning.message) for warning in caught)
    assert not fit.converged and fit.achieved.sum() == pytest.approx(1)
