"""The public call `sample`."""

import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import devices
from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains.job import PERIOD, Job
from jaxgraphs.chains.starts import Start
from jaxgraphs.diagnostics import reporting
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables.registry import Observables
from jaxgraphs.workflows.sample import joining, outcome, request
from jaxgraphs.workflows.sample.run import Run


def sample(
    key: Key,
    ensemble: Ensemble,
    chains: int = 1024,
    draws: int = 10,
    measure: Observables | None = None,
    *,
    method: str = "auto",
    move: str = "auto",
    start: Start = "auto",
    burn_in: int | None = None,
    spacing: int | None = None,
    times: ArrayLike | None = None,
    schedule: str = "auto",
    piece: int | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    distributed: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Sample an ensemble with many independent chains, and measure each draw.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        chains: the number of independent chains.
        draws: the number of graphs that are measured on each.
        measure: names of observables and functions of one graph, as a list or a dict by name. A
            function of a key and a graph gets a new key for each graph.
        method: "exact", "metropolis" or "auto", which draws exactly where that is possible and
            no setting of Metropolis is given.
        move, schedule: as for `metropolis`.
        start: "auto", "path", "star", or one graph, or one for each chain. "auto" is exact draws,
            or else starts far apart. Any other start is checked against those.
        burn_in, spacing: attempts before the first draw's spacing, and between draws. By default
            a pilot run chooses them.
        times: at which to measure "return_probability", or "return_excess" over its plateau.
        piece: the most chains on a device at a time. It does not change the results.
        out: a netCDF file for the result. The run is then saved beside it every
            `checkpoint_every` seconds, and on SIGINT and SIGTERM.
        resume: continue the run in `out`, or extend it to more draws.
        distributed: share the chains among the processes of `jax.distributed`. With `out`, the
            result's `edges` stay in that file until they are used.
        progress: report on standard error; by default, if that is a terminal.

    Returns:
        A Dataset with each observable over `chain` and `draw`, and each chain's last graph.
        `summary` gives the means and their errors. A doubtful result raises a `SamplingWarning`.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(100), 256, 4, ["leaves", "diameter"])
        >>> run["leaves"].shape
        (256, 4)
    """
    metropolis = request.Metropolis(move, start, burn_in, spacing, schedule)
    with Hosts(distributed) as hosts, devices.pieces_of(piece):
        holders = 1 if out is None else hosts.count
        asked = request.check(
            key, ensemble, chains, draws, measure, times, method, metropolis, holders
        )
        read = results.read_dataset if hosts.count == 1 else results.read_without_edges
        saving = (out, resume, checkpoint_every)
        with Job("sample", asked.settings, *saving, hosts, progress, read=read) as job:
            run = Run(asked, job)
            run.complete()
            found = joining.conclude(job, run.state, lambda: outcome.assemble(run))
    reporting.warn(reporting.from_attributes(found.attrs))
    return found
