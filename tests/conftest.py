import functools

import jax
import pytest
from hypothesis import settings

import jaxgraphs as jg
from jaxgraphs.compute import devices, schedules
from jaxgraphs.compute.fused import guard, primitive

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_kernel_cache(tmp_path_factory, worker_id):
    """Empty at the start, and shared by the workers."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "JAXGRAPHS_CACHE", str((base if worker_id == "master" else base.parent) / "kernels")
        )
        yield


@pytest.fixture
def key():
    return jax.random.key(0)


def _pretend(monkeypatch, platform):
    def form(actual, schedule, whole, kernel, *rest, real=primitive._form):
        moves = kernel.kernel.__name__ in ("advance_one", "_walk")
        return real(platform, schedule if moves else "lockstep", whole, kernel, *rest)

    monkeypatch.setattr(schedules, "on_cpu", lambda: False)
    monkeypatch.setattr(primitive, "_form", form)
    monkeypatch.setattr(devices, "_batched", functools.cache(devices._batched.__wrapped__))


@pytest.fixture
def as_on_accelerator(monkeypatch):
    """Run, on the CPU, the plain JAX that a TPU would be given."""
    _pretend(monkeypatch, "tpu")


@pytest.fixture
def as_on_gpu(monkeypatch):
    """Run what a GPU would be given: Warp compiles the same kernel for the host."""
    _pretend(monkeypatch, "cuda")
    monkeypatch.setattr(schedules, "nvidia_gpus", jax.local_devices)
    monkeypatch.setattr(guard, "_faults", {})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="module")
def read(folder):
    def read(content, name="file.txt", reader=jg.io.read, **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(folder / name, **options)

    return read
