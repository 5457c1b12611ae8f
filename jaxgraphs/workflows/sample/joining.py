"""Join the hosts' shares of the chains of `sample` into one result.

The hosts run apart until their last draw. If the run has a file, they then hand over their shares
through their checkpoints, so that no host needs the memory for all graphs.
"""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import xarray as xr

from jaxgraphs.backend import placement
from jaxgraphs.base.types import Stored
from jaxgraphs.chains.job import Job
from jaxgraphs.io.storage import results
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.workflows.sample.state import RunState

Arrays = dict[str, np.ndarray]


def _joined(shares: Iterable[Stored], chains: int) -> Arrays:
    """Concatenate the shares along the chains. Rows of unequal length are padded with zeros."""
    listed = [dict(share) for share in shares]
    return {
        name: placement.joined([share.pop(name) for share in listed])[:chains]
        for name in list(listed[0])
    }


def _are_on_disk(job: Job) -> bool:
    return job.hosts.count > 1 and job.is_saved


def join(
    job: Job,
    chains: int,
    own: Callable[[], RunState],
    arrays_of: Callable[[RunState, list[bytes]], Arrays],
) -> Arrays:
    """Return `arrays_of(state, rows)` for all chains. Shares from the disk lack their graphs.

    `own` returns this host's state, and `rows` are a host's measurements, one row for each draw.
    """
    if _are_on_disk(job):
        hosts, graphs = range(job.hosts.count), ("edges", "degrees")
        return _joined((arrays_of(*job.saved_by(each, RunState, graphs)) for each in hosts), chains)
    return _joined(
        job.hosts.share("the results", arrays_of(own(), job.rows), job.check_signals), chains
    )


def _edges_on_disk(job: Job) -> Iterator[np.ndarray]:
    """Yield the graphs of one host at a time."""
    for host in range(job.hosts.count):
        yield np.asarray(job.saved_by(host, SavedGraphs, rows=False)[0].edges)


def conclude(job: Job, state: RunState, result: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Wait for all hosts, and write the result.

    `result` builds the Dataset. With several hosts and a file, only the first host calls it. Each
    host then saves its share before it waits, and keeps it until the result is on the disk.
    """
    hosts, on_disk = job.hosts, _are_on_disk(job)
    if on_disk:
        job.save()
    steps = state.walk.warm_up.stored() if state.walk else {}
    hosts.agree("the end", steps | {"draws": len(job.rows)}, meanwhile=job.check_signals)
    if not on_disk:
        job.finish(run := result())
        return run
    if hosts.index == 0:
        sizes = {name: job.settings[name] for name in ("chains", "links")}
        edges = _edges_on_disk(job)
        job.finish(result(), functools.partial(results.add_edges, **sizes, shares=edges))
    hosts.share("the file", {}, job.check_signals)
    job.discard()
    assert job.out is not None
    return results.read_without_edges(job.out)
