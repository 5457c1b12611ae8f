"""A user's function that calls LAPACK, an FFT or Python neither deadlocks nor goes wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import processes
import pytest

from jaxgraphs.backend import jaxprs, libraries


def test_a_batch_of_matrices_is_taken_one_at_a_time():
    matrices = np.random.default_rng(0).normal(size=(3, 2, 5, 5)).astype(np.float32)

    def batched():
        return jnp.linalg.eigvalsh(matrices), jnp.linalg.solve(matrices, matrices[..., :1])

    def ranks(function):
        equations = jaxprs.equations(jax.make_jaxpr(function)())
        return {e.invars[0].aval.ndim for e in equations if e.primitive.name in ("eigh", "lu")}

    assert (ranks(batched), ranks(lambda: libraries.matrix_by_matrix(batched))) == ({4}, {2})
    for found, expected in zip(libraries.matrix_by_matrix(batched), batched(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


JOBS = """
import sys, warnings, jax, jax.numpy as jnp, numpy as np, jaxgraphs as jg
warnings.simplefilter("ignore")
key, trees, number = jax.random.key(0), jg.Trees(16), jax.ShapeDtypeStruct((), jnp.float32)

def matrix(graph):
    half = jnp.zeros((16, 16)).at[graph.edges[:, 0], graph.edges[:, 1]].add(1)
    return half + half.T

def in_python(degrees):
    return np.float32((np.asarray(degrees) ** 2).sum())

# Each is the sum of the squared degrees. For a tree, the trace of A**4 is twice that, less 2 L.
function = {
    "eigvalsh": lambda g: (jnp.linalg.eigvalsh(matrix(g)) ** 4).sum() / 2 + 15,
    "batched svd": lambda g: (jnp.linalg.svdvals(jnp.stack([matrix(g)] * 8)) ** 4).sum() / 16 + 15,
    "fft": lambda g: (abs(jnp.fft.fft2(jnp.diag(g.degrees), (64, 64))) ** 2).sum() / 64**2,
    "callback": lambda g: jax.pure_callback(in_python, number, g.degrees, vmap_method="sequential"),
}[sys.argv[1]]

def squares(graph):
    return jnp.round(function(graph)).astype(int)

def plain(graph):
    return (graph.degrees**2).sum() + 0 * graph.edges[0, 0]

def moved(term):
    return jg.metropolis(key, jg.Trees(16, terms={term: 0.05}), start, 40)[0].edges

start = jg.draw(key, trees, 128)
assert (moved(squares) == moved(plain)).all()
assert (jax.jit(lambda: moved(squares))() == moved(plain)).all()
run = jg.sample(key, trees, 128, 2, [squares, plain])
assert (run["squares"] == run["plain"]).all()
if sys.argv[1] == "eigvalsh":
    assert jg.rare.probability(key, trees, squares, at_least=150, max_time=1).dataset.cut_short
print("returned")
"""


@pytest.mark.long
@pytest.mark.parametrize("name", ["eigvalsh", "batched svd", "fft", "callback"])
def test_library_calls_return_as_terms_observables_and_biases(name):
    assert processes.python(JOBS, name) == "returned\n"
