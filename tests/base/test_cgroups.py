"""The limits of containers and schedulers, read from a mock of Linux's files."""

import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.base import cgroups


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        (
            "5:memory:/x\n4:cpu,cpuacct:/docker/absent",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300\n", "cpu,cpuacct/cpu.cfs_period_us": "100\n"},
            3,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, np.inf),
        ("0::/", {"cpu.max": "nonsense"}, np.inf),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, cores):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroups.cores(tmp_path) == cores


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu:/\n9:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_a_schedulers_limit_on_memory_is_heeded(key, tmp_path, monkeypatch, groups, file):
    for name, text in {f"sys/fs/cgroup/{file}": "500000000\n", "proc/self/cgroup": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups.memory, "__defaults__", (tmp_path,))
    with pytest.raises(ValueError, match="may use 500 MB"):
        jg.sample(key, jg.Trees(1000), 10**5)
