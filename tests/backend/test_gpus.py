"""How the GPUs of a node are divided among its processes."""

import pytest
from processes import program

from jaxgraphs.backend import gpus


@pytest.mark.parametrize(
    ("nodes_and_gpus", "expected"),
    [
        (["a0123", "b0123"], [[0, 1, 2, 3]] * 2),
        (["a0123", "b0123", "a0123"], [[0, 2], [0, 1, 2, 3], [1, 3]]),
        (["a01", "a23"], [[0, 1]] * 2),  # each process is shown its own
        (["a01"] * 3, [[0], [1], [0]]),
        (["a", "a"], [[], []]),
    ],
)
def test_the_gpus_of_a_node_are_dealt_to_its_processes(nodes_and_gpus, expected):
    views = list(map(list, nodes_and_gpus))
    assert [gpus.share_of(views, own) for own in range(len(views))] == expected


def test_gpus_are_told_apart_though_each_process_numbers_them_from_zero(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert gpus.visible() == []
    program(tmp_path, "nvidia-smi", 'for n in 0 1; do echo "GPU $n: H100 (UUID: $CARD$n)"; done')
    assert len(gpus.visible()) == 2
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    views = [monkeypatch.setenv("CARD", card) or gpus.visible() for card in "aab"]
    assert views[0] == views[1] != views[2]
    assert len(views[0]) == 1
