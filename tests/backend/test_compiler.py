"""Which C++ compiler builds the CPU's kernels, and that the choice changes no result."""

import sys

import jax
import numpy as np
import pytest
from processes import program, python

from jaxgraphs.backend import codegen
from jaxgraphs.backend.fused import compiler, cpu
from jaxgraphs.base.errors import InputError

SEEDED = """
import hashlib, jax, numpy as np, jaxgraphs as jg
from jaxgraphs.backend.fused import compiler
key, growing = jax.random.key(0), jg.weights.growing_network(2.5)
trees, simple = jg.Trees(200, growing), jg.SimpleGraphs(60, 90, growing, terms={"triangles": 0.3})
for ensemble in (trees, simple):
    graphs = jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 3), 20_000)[0]
    print(hashlib.sha256(np.asarray(graphs.edges)).hexdigest()[:12])
print("__clang__" in compiler.find().macros)
"""
# The digests at commit 3ded8f6. Only three chains are compared, since further ones start elsewhere.
RELEASED = ["604b90b27dbf", "5b7c8e9fe82e"]


@pytest.mark.long
@pytest.mark.parametrize("chosen", ["", "g++"], ids=["bundled", "g++"])
def test_each_compiler_gives_the_released_graphs(chosen):
    assert python(SEEDED, JAXGRAPHS_CXX=chosen).split() == [*RELEASED, str(not chosen)]


def test_the_users_compiler_comes_first_then_the_bundled_one_then_the_systems(
    monkeypatch, tmp_path
):
    def found():
        return compiler.find.__wrapped__().command

    monkeypatch.setenv("JAXGRAPHS_CXX", "c++ -pipe")
    assert found()[:2] == ("c++", "-pipe")
    program(tmp_path, "my compiler", "echo out of licences >&2; exit 1")
    monkeypatch.setenv("JAXGRAPHS_CXX", str(tmp_path / "my compiler"))
    with pytest.raises(compiler.Unavailable, match="out of licences.*JAXGRAPHS_CXX"):
        found()
    monkeypatch.setenv("JAXGRAPHS_CXX", "c++ 'unclosed")
    with pytest.raises(InputError, match="JAXGRAPHS_CXX is not a valid command line"):
        found()
    monkeypatch.delenv("JAXGRAPHS_CXX")
    assert found()[0].endswith("zig")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert found()[0] == "c++"


def test_a_kernel_takes_denormals_for_zero_and_then_restores_the_mode():
    numbers, halves = np.float32([[1e-37], [1.5e-38]]), np.empty((2, 1), np.float32)
    function = codegen.generate_function(jax.make_jaxpr(lambda x: x * 0.5)(numbers[0]))
    cpu.Compiled(function, [True]).fill([halves], [numbers])
    assert halves[1] == 0 < numbers[1] * 0.5
    assert halves[0] == numbers[0] * 0.5
