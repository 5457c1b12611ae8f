"""The chains of `sample`, dealt to the hosts and joined again at the end."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxgraphs.io import atomic, results
from jaxgraphs.runs import tuning
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.hosts import Hosts

Arrays = dict[str, np.ndarray]


def size(chains: int, hosts: Hosts) -> int:
    return -(-chains // hosts.count)


def own_chains(chains: int, hosts: Hosts) -> np.ndarray:
    """Equal shares. The last may run past `chains`; joining drops the surplus."""
    share = size(chains, hosts)
    return np.arange(hosts.index * share, (hosts.index + 1) * share, dtype=np.uint32)


def _joined(shares: Iterable[Arrays], chains: int) -> Arrays:
    """Rows of unequal length are padded with zeros."""
    listed, joined = list(shares), {}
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
    job: Job, chains: int, arrays_of: Callable[[dict[str, Any], list[bytes]], Arrays]
) -> Arrays:
    """What `arrays_of(state, rows)` gives for all chains. From the disk, without their graphs."""
    if _are_on_disk(job):
        saved = (job.saved_by(host, ("edges", "degrees")) for host in range(job.hosts.count))
        return _joined((arrays_of(*each) for each in saved), chains)
    own = arrays_of(job.export(job.state), job.rows)
    return _joined(job.hosts.share("the results", own, job.heed), chains)


def _edges_on_disk(job: Job) -> Iterator[np.ndarray]:
    """One host's share at a time."""
    for host in range(job.hosts.count):
        yield job.saved_by(host, ("degrees",))[0]["edges"]


def conclude(job: Job, out: Any, result: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Each host saves its share before it waits, and keeps it until the result is on the disk."""
    hosts, on_disk = job.hosts, _are_on_disk(job)
    if on_disk:
        job.save()
    pace = {name: int(job.state[name]) for name in tuning.Pace._fields if name in job.state}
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
    return results.read_without_edges(atomic.as_path(out))
