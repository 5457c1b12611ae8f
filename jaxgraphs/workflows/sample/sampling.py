"""The public call `sample`."""

import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import devices
from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains import migrations
from jaxgraphs.chains.job import PERIOD, Job, deadline_of
from jaxgraphs.chains.progress import during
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
    max_time: float | None = None,
) -> xr.Dataset:
    """Sample random graphs from an ensemble, and measure observables on each.

    The graphs are drawn exactly where that is possible (see `draw`). Otherwise they come from many
    independent Markov chains (Metropolis et al., 1953; Hastings, 1970), which are tested for
    convergence. Pass the result to `summary` for the means and their errors. A doubtful result
    raises a `SamplingWarning`.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        chains: the number of independent chains.
        draws: the number of graphs that are measured on each chain.
        measure: the observables, as one, a list, or a dict by name. Each is a name such as
            "diameter", or a JAX function of one graph. A function of a key and a graph gets a new
            key for each graph. The notes below list the default ones.
        method: "exact" or "metropolis". The default, "auto", draws exactly if that is possible and
            none of `move`, `start`, `burn_in`, `spacing` and `schedule` is given.
        move: the Metropolis move, as for `metropolis`. By default it is the one that mixes fastest.
        start: the graphs at which the chains begin. The default, "auto", takes those of
            `initial_graphs`. It can also be "path", "star", one graph, or one graph for each chain.
            Such a start is checked against exact draws if there are any, and otherwise against
            chains from the default starts, in the pilot run.
        burn_in: the attempted moves that each chain makes and discards at first. The first draw
            comes one `spacing` later. By default a pilot run chooses it.
        spacing: the attempted moves between two draws. By default a pilot run chooses it.
        times: the numbers of steps T of a random walk at which to measure "return_probability" or
            "return_excess". If `measure` names neither, giving `times` adds the first. By default
            they are the powers of 2 up to about `N**1.5` on trees of N nodes, and up to
            `min(N, 1024)` on other graphs.
        schedule: how the chains run on the device, as for `metropolis`. By default they run in one
            compiled kernel where that is possible.
        piece: the most chains on a device at a time. It does not change the results. By default it
            follows from the device's memory.
        out: a netCDF file for the result. Checkpoints are then saved beside it. By default nothing
            is written.
        resume: whether to continue the run in `out`, or extend a finished one to more draws. If
            nothing was saved yet, the run starts afresh. Without it, no file is replaced.
        checkpoint_every: the seconds between checkpoints. One is also saved on SIGINT and SIGTERM.
        distributed: whether to share the chains among the processes of `jax.distributed`. With
            `out`, the result's `edges` then stay in that file until they are used.
        progress: whether to show progress on standard error. By default a terminal gets a bar, and
            anything else gets a line every 25 s.
        max_time: the seconds after which the run ends with the draws that it has, and a warning.
            There may be none. With `out`, it can then be resumed. By default there is no limit.

    Returns:
        An xarray Dataset, which holds the following.

        - Each observable, over `chain`, `draw` and any axes of its own.
        - `degree_distribution` and `distance_distribution`, if measured, as each chain's mean.
        - `neighbor_degree_by_degree`, if measured by name, as each chain's mean over the draws that
          had a node of that degree, or else NaN. `draws_with_degree` counts those draws.
        - `edges`, the last graph of each chain. `io.load(run).graphs` gives them as `Graphs`.
        - The attributes `method` and `warnings`, with one warning on each line.
        - After Metropolis, each chain's `acceptance`, and the attributes `burn_in` and `spacing`.
          Exact draws of simple graphs have these too, with each draw counted as one accepted move.

    Notes:
        **The default observables** are `degree_distribution`, `max_degree`, `leaves`,
        `assortativity`, `mean_distance` and `diameter`, the ensemble's terms, and `links` if their
        number fluctuates. Graphs with cycles add `clustering` and `largest_component`, but above
        8192 nodes they leave out the clustering and the distances, which are slow. If you ask for
        "spectral_density", it is measured at the eigenvalues -1.1, -1.08, ..., 1.1.

        **The pilot run** uses a few chains of its own. It doubles the spacing until, in every
        scalar, successive draws have a correlation under 0.3, the mean does not drift, and the
        starts agree. The burn-in lasts until every start had come near equilibrium in the pilot,
        and then three spacings more. It is 0 if the chains begin at exact draws. The pilot gives
        up, with a warning, at a spacing of 512 attempts per link. If the starts stay apart, it
        gives up at 16 times the spacing at which the chains of each start had mixed.

        If you give both `burn_in` and `spacing`, a pilot runs only to compare starts that the run
        itself cannot: your own with the default ones, or all the default ones if the ensemble has
        terms and there are too few chains to take them all. It may then use a twentieth of the
        run's moves, or a fraction of a second if that is more.

        **Monitored scalars.** Whatever you measure, chains that do not begin in equilibrium are
        also tested on `max_degree`, `leaves`, and `mean_distance` on trees or `assortativity` on
        other graphs. The terms, the total link weight and a fluctuating number of links are tested
        too.

        **First-order transitions.** If the pilot's chains stay in separate phases, and you have set
        neither `burn_in` nor `spacing`, `sample` tries to carry them across with a multicanonical
        bias (Berg and Neuhaus, 1992). A graph is then kept with probability 1 / bias, which
        restores the true distribution. Only kept graphs count as moves, so `burn_in`, `spacing` and
        `acceptance` hold on average. `summary(run, "phases")` describes each phase.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(100), 256, 4, ["leaves", "diameter"])
        >>> run["leaves"].shape
        (256, 4)
    """
    metropolis = request.Metropolis(move, start, burn_in, spacing, schedule)
    deadline, is_legacy = deadline_of(max_time), migrations.is_legacy(out, resume)
    with Hosts(distributed) as hosts, devices.pieces_of(piece):
        holders = 1 if out is None else hosts.count
        with during("preparing", progress if hosts.index == 0 else False):
            asked = request.check(
                key, ensemble, chains, draws, measure, times, method, metropolis, holders, is_legacy
            )
        read = results.read_dataset if hosts.count == 1 else results.read_without_edges
        given = (out, resume, checkpoint_every, hosts, progress)
        with Job("sample", asked.settings, *given, read=read, deadline=deadline) as job:
            run = Run(asked, job)
            run.complete_in_time()
            if job.rows:
                job.progress.stage("finishing")
                found = joining.conclude(job, run.state, lambda: outcome.assemble(run, asked.draws))
            else:
                job.release()
                found = outcome.without_draws(run)
    reporting.warn(reporting.from_attributes(found.attrs))
    return found
