import jax
import pytest
from hypothesis import settings

from jaxgraphs.compute import devices, loops

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def as_on_accelerator(monkeypatch):
    """Run, on the CPU, the code that a GPU or a TPU would be given."""
    per_chain = loops.per_chain
    monkeypatch.setattr(loops, "per_chain", lambda kernel, *_: per_chain(kernel, "lockstep"))
    monkeypatch.setattr(devices, "_batched", devices._batched.__wrapped__)
