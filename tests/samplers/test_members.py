import numpy as np
import pytest
from shapes import with_rules

import jaxgraphs as jg
from jaxgraphs.backend import placement
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers import members


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "edges"),
    [
        (jg.Trees(4), [[0, 1], [1, 2], [2, 0]]),
        (jg.Trees(4, {1: 1, 2: 1}), [[0, 1], [0, 2], [0, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 0], [2, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 1], [2, 3]]),
        (with_rules(jg.SimpleGraphs(4, 3), acyclic=True), [[0, 1], [1, 2], [2, 0]]),
        (jg.BipartiteGraphs((2, 2), 3), [[0, 1], [1, 2], [0, 3]]),
    ],
)
def test_a_faulty_start_is_found_on_the_device(key, monkeypatch, ensemble, edges):
    valid = np.asarray(jg.initial_graphs(key, ensemble, 2).edges)
    faulty = jg.Graphs.from_edges([*valid, edges], 4)
    monkeypatch.setattr(placement, "is_on_host", lambda array: False)
    with pytest.raises(ValueError, match="A start graph"):
        members.check(spec_of(ensemble), faulty)
    monkeypatch.delattr(members.membership, "check_members")
    members.check(spec_of(ensemble), faulty[:2])
