import jax.numpy as jnp
import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.ensembles.registry import build, has_two_sides, takes
from jaxgraphs.model import KINDS
from jaxgraphs.model.ensemble import spec_of


def test_couplings_and_functions_are_weights():
    logs = [
        spec_of(jg.Trees(30, **given)).log_weights
        for given in ({"weights": lambda n: n**-2.0}, {"couplings": lambda n: jnp.power(n, -3.0)})
    ]
    np.testing.assert_allclose(*logs, atol=1e-5)
    assert np.isfinite(spec_of(jg.Trees(5000)).log_weights[0, 1:]).all()


def test_a_spec_cannot_be_changed():
    spec = spec_of(jg.Trees(5))
    with pytest.raises(AttributeError):
        spec.simple = True
    with pytest.raises(ValueError, match="read-only"):
        spec.log_weights[0, 1] = 0


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "degrees"])
def test_every_kind_is_rebuilt_from_what_a_result_stores(kind):
    sides = [jg.weights.growing_network(3), {1: 1, 2: 1, 3: 1}][: 1 + has_two_sides(kind)]
    first = spec_of(
        build(kind, 9, 8 + has_two_sides(kind), sides, **{"rows": 4} if takes(kind, "rows") else {})
    )
    again = build(
        first.kind,
        first.nodes,
        first.links,
        [side.weights for side in first.sides],
        **first.settings,
    )
    assert type(again) is getattr(jg, KINDS[kind])
    assert first.sides[0].weights.name == ("attachment:3" if kind == "growing" else "growing:3")
    np.testing.assert_array_equal(spec_of(again).log_weights, first.log_weights)


def test_link_weights_are_not_made_up_for_degrees_that_had_none(key):
    trees = jg.Trees(20, {1: 1, 3: 1}, link_log_weight=lambda m, n: 0.1 * m * n)
    with pytest.raises(ValueError, match="link weights only for the degrees"):
        jg.fit_weights(key, trees, [0, 1, 1, 1])
    assert spec_of(trees).with_weights({1: 2, 3: 1}).link_table[1, 3] == pytest.approx(0.3)
