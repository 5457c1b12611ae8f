import jax.numpy as jnp
import numpy as np

import jaxgraphs as jg
from jaxgraphs.ensembles.ensemble import spec_of


def test_couplings_and_functions_are_weights():
    logs = [
        spec_of(jg.Trees(30, **given)).log_weights
        for given in ({"weights": lambda n: n**-2.0}, {"couplings": lambda n: jnp.power(n, -3.0)})
    ]
    np.testing.assert_allclose(*logs, atol=1e-5)
    assert np.isfinite(spec_of(jg.Trees(5000)).log_weights[0, 1:]).all()
