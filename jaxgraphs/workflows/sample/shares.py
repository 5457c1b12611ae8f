"""The chains of `sample`, dealt to the hosts and joined again at the end."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict

import numpy as np
import xarray as xr

from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.types import Stored
from jaxgraphs.io.storage import results
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.io.storage.records import Chains
from jaxgraphs.workflows.sample.state import RunState

Arrays = dict[str, np.ndarray]


def own_chains(chains: int, hosts: Hosts) -> np.ndarray:
    """Equal shares. The last may run past `chains`; joining drops the surplus."""
    share = hosts.share_of(chains)
    return np.arange(hosts.index * share, (hosts.index + 1) * share, dtype=np.uint32)


def _joined(shares: Iterable[Stored], chains: int) -> Arrays:
    """Rows of unequal length are padded with zeros."""
    listed, joined = [dict(share) for share in shares], {}
    for name in list(listed[0]):
        parts = [share.pop(name) for share in listed]
        widest = np.max([part.shape[1:] for part in parts], axis=0)
        for place, part in enumerate(parts):
            if (missing := widest - part.shape[1:]).any():
                parts[place] = np.pad(part, [(0, 0), *((0, count) for count in missing)])
        joined[name] = np.concatenate(parts)[:chains] if parts[1:] else parts[0]
    return joined


def _are_on_disk(job: Job) -> bool:
    return job.hosts.count > 1 and job.is_saved


def join(
    job: Job,
    chains: int,
    own: Callable[[], RunState],
    arrays_of: Callable[[RunState, list[bytes]], Arrays],
) -> Arrays:
    """What `arrays_of(state, rows)` gives for all chains. From the disk, without their graphs."""
    if _are_on_disk(job):
        hosts, graphs = range(job.hosts.count), ("edges", "degrees")
        return _joined((arrays_of(*job.saved_by(each, RunState, graphs)) for each in hosts), chains)
    return _joined(job.hosts.share("the results", arrays_of(own(), job.rows), job.heed), chains)


def _edges_on_disk(job: Job) -> Iterator[np.ndarray]:
    """One host's share at a time."""
    for host in range(job.hosts.count):
        yield np.asarray(job.saved_by(host, Chains, rows=False)[0].edges)


def conclude(job: Job, state: RunState, result: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Each host saves its share before it waits, and keeps it until the result is on the disk."""
    hosts, on_disk = job.hosts, _are_on_disk(job)
    if on_disk:
        job.save()
    pace = asdict(state.walk.pace) if state.walk else {}
    hosts.agree("the end", pace | {"draws": len(job.rows)}, meanwhile=job.heed)
    if not on_disk:
        job.finish(run := result())
        return run
    if hosts.index == 0:
        sizes = {name: job.settings[name] for name in ("chains", "links")}
        edges = _edges_on_disk(job)
        job.finish(result(), functools.partial(results.add_edges, **sizes, shares=edges))
    hosts.share("the file", {}, job.heed)
    job.discard()
    assert job.out is not None
    return results.read_without_edges(job.out)
