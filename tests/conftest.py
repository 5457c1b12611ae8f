import os
from contextlib import nullcontext
from pathlib import Path

import emulator
import jax
import pytest
from folders import ROOT
from hypothesis import settings

import jaxgraphs as jg
from jaxgraphs.backend import offload
from jaxgraphs.backend.fused import cuda, guard
from jaxgraphs.chains.job import Job

# Compiling takes most of the time, so kernels and JAX's programs are kept between runs. Both caches
# are keyed by the code that they compile. Subprocesses inherit the environment.
CACHE = Path(os.environ.get("JAXGRAPHS_TEST_CACHE", ROOT / ".test_cache"))
os.environ["JAXGRAPHS_CACHE"] = str(CACHE / "kernels")
for name, value in {
    "jax_compilation_cache_dir": str(CACHE / "jax"),
    "jax_persistent_cache_min_compile_time_secs": 0.0,
}.items():
    os.environ[name.upper()] = str(value)
    jax.config.update(name, value)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def recovered(monkeypatch):
    """The names of the records that jobs take from checkpoints. A restart would take none."""
    names, recover = [], Job.recovered

    def noted(job, kind, *upgrade):
        if (state := recover(job, kind, *upgrade)) is not None:
            names.append(type(state).__name__)
        return state

    monkeypatch.setattr(Job, "recovered", noted)
    return names


def pytest_addoption(parser):
    parser.addoption(
        "--gpu",
        action="store_true",
        help="run every fused kernel on the GPU, or without one on its emulator, however small",
    )


@pytest.fixture(autouse=True)
def on_the_gpu_if_asked(request):
    if not request.config.getoption("--gpu"):
        yield
        return
    with nullcontext() if cuda.gpus() else emulator.as_on("cuda"), offload.only(*cuda.LAYOUTS):
        yield
        assert not guard.faults


@pytest.fixture
def as_on_accelerator():
    """Run, on the CPU, the plain JAX that a TPU would be given."""
    with emulator.as_on("tpu"):
        yield


@pytest.fixture
def as_beside_gpu():
    """Run as on a machine with a GPU, which is emulated."""
    if cuda.gpus():
        pytest.skip("the emulator needs JAX_PLATFORMS=cpu")
    with emulator.as_on("cuda"):
        yield


@pytest.fixture
def as_on_gpu(as_beside_gpu):
    """Run every fused kernel on the emulated GPU, however few its chains."""
    with offload.only(*cuda.LAYOUTS):
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="module")
def read(folder):
    def read(content, name="file.txt", reader=jg.io.read, **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(folder / name, **options)

    return read
