"""Several processes, each with its own chains. They talk only to join their results."""

import jax
import numpy as np


def place(distributed: bool) -> tuple[int, int]:
    """This process's index, and the number of processes."""
    if not distributed:
        return 0, 1
    if not jax.distributed.is_initialized():
        raise ValueError("Call jax.distributed.initialize() before a run with distributed=True.")
    return jax.process_index(), jax.process_count()


def own_chains(chains: int, host: tuple[int, int]) -> np.ndarray:
    """Equal shares. The last may run past `chains`; `join` drops the surplus."""
    share = -(-chains // host[1])
    return np.arange(host[0] * share, (host[0] + 1) * share, dtype=np.uint32)


def join(rows: np.ndarray, chains: int, host: tuple[int, int]) -> np.ndarray:
    """Every host's rows, in order. Rows of unequal length are padded with zeros."""
    if host[1] == 1:
        return rows
    from jax.experimental.multihost_utils import process_allgather

    shape = np.max(process_allgather(np.array(rows.shape, np.int32)), axis=0)
    padded = np.pad(rows, [(0, missing) for missing in shape - rows.shape])
    raw = process_allgather(padded.ravel().view(np.uint8))  # as bytes, to keep float64
    return np.asarray(raw).ravel().view(rows.dtype).reshape(-1, *shape[1:])[:chains]


def wait_for_all(host: tuple[int, int]) -> None:
    join(np.zeros(1, np.int32), host[1], host)
