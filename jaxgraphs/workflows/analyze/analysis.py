"""The public call `analyze`: how atypical a network is among random graphs like it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key, Settings
from jaxgraphs.chains.job import PERIOD, Job, OutOfTime, deadline_of
from jaxgraphs.chains.progress import during
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs, is_simple
from jaxgraphs.io import Network
from jaxgraphs.io.reading import as_network
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.fingerprints import PROGRAMS
from jaxgraphs.observables.registry import Observables
from jaxgraphs.workflows import comparison
from jaxgraphs.workflows.analyze import nulls
from jaxgraphs.workflows.analyze.curves import Curves, curves_in
from jaxgraphs.workflows.analyze.nulls import Null
from jaxgraphs.workflows.analyze.stages import Comparison, Plan
from jaxgraphs.workflows.comparison import Table

# Above this many nodes, distances on graphs with cycles are measured only if they are asked for.
_ALL_PAIRS = 50_000
_DISTANCES = ["mean_distance", "diameter"]
# The slow default observables get as many null graphs as this many visits of a link by a search
# allow, which take some seconds. The spectral dimension costs as much as searches from so many
# sources. Nothing is limited on a network that is small enough for the usual number of graphs.
_SEARCHED_LINKS, _SPECTRAL_SOURCES, _USUAL_CHAINS = 2**36, 2**14, 256
_FEWEST_GRAPHS = 8  # Fewer give no useful spread.
# The distribution of distances in a tree costs up to N**2, where their mean costs only N.
_TREE_PAIRS = 2**13


@dataclass(frozen=True)
class Analysis:
    """The result of `analyze`, which explains its attributes."""

    network: Network
    null: str | None  # the ensemble that it was compared with, in words
    table: xr.Dataset = field(repr=False)
    notes: list[str]
    curves: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


def _default_names(graph: Graphs, has_tree_null: bool, notes: list[str]) -> list[str]:
    """Name the usual observables for this graph. `notes` gains a line if distances are left out."""
    names = ["max_degree", "leaves", "degree_moment", "assortativity", "mean_neighbor_degree"]
    if not graph.tree:
        names += ["components", "largest_component", "triangles", "clustering", "mean_clustering"]
        names += [] if is_simple(graph) else ["self_loops", "double_links"]
    if (graph.tree and has_tree_null) or graph.nodes <= _ALL_PAIRS:
        names += _DISTANCES
    else:
        notes.append(
            "mean_distance and diameter were left out, since they are slow on a network this "
            "large. To get them, name them in measure (--measure)."
        )
    return [*names, "spectral_dimension"]


def _unmixed(network: Network, null: Null, evidence: str) -> Diagnostic:
    remedy, given = "Try the null 'degrees'.", null.spec.given
    if given and not given.joint and given.blocks is None:
        has_fitted = not network.graph.directed and network.modes is None
        remedy = "Try the null 'fitted'." if has_fitted else "Take z and p as a rough guide only."
    cause = f"The null graphs have not mixed, so the comparison is not reliable: {evidence}."
    return Diagnostic("not-mixed", f"{cause} {remedy}")


def _most_graphs(spec: Spec, names: Iterable[str], chains: int, notes: list[str]) -> dict[str, int]:
    """Return on how many null graphs each slow default observable is measured, if not on all.

    `notes` gains a line for each such number.
    """
    most = dict[str, int]()
    for slow, sources in ((_DISTANCES, spec.nodes), (["spectral_dimension"], _SPECTRAL_SOURCES)):
        count = _SEARCHED_LINKS // (sources * spec.links)
        if slow[0] in names and count < min(chains, _USUAL_CHAINS) and not spec.tree:
            most |= dict.fromkeys(slow, count if count >= _FEWEST_GRAPHS else 0)
            how = f"on only {count} null graphs" if most[slow[0]] else "on no null graph"
            notes.append(
                f"To save time on a network this large, {' and '.join(slow)} "
                f"{'were' if slow[1:] else 'was'} measured {how}. An observable that you name in "
                "measure (--measure) is measured on all."
            )
    return most


def _diagnostics(network: Network, stages: Comparison) -> list[Diagnostic]:
    """Return the warnings about the null graphs."""
    found, state = list(stages.diagnostics), stages.state
    if state.misfit:
        message = (
            "The weights of the null could not be fitted to the network's degree distribution. "
            f"{state.misfit} Use the null 'degrees'."
        )
        found.append(Diagnostic("poor-fit", message))
    if state.evidence:
        found.append(_unmixed(network, stages.null, state.evidence))
    return found


def _compare(
    key: Key, network: Network, null: Null | None, table: Table, job: Job, plan: Plan
) -> xr.Dataset:
    """Compare with the null, and write the result. At the time limit, save the state instead."""
    notes, diagnostics, late = [], [], list[Diagnostic]()
    if null is None:
        curves = Curves.of(network.graph, table)
    else:
        stages = Comparison(key, network.graph, null, table, job)
        try:
            stages.run(plan)
        except OutOfTime:
            measured = f"{stages.state.measured} of {table.samples.shape[1]} null graphs"
            late = [job.cut_short(f"when it had measured {measured}")]
        notes, diagnostics = list(dict.fromkeys(stages.notes)), _diagnostics(network, stages)
        curves = cast(Curves, stages.state.curves)
    remedy = "To lower it, raise chains (--chains)"
    if any(row.p_is_bound and name not in plan.handed for name, row in table.rows.items()):
        remedy += ", or estimate p itself with rare=True (--rare)"
    found = table.dataset(f"{remedy}.").assign_attrs(remarks="\n".join(notes))
    found.update(curves.dataset(network.graph))
    found.attrs |= reporting.to_attributes(diagnostics + table.overflows() + late)
    job.conclude(found, bool(late))
    return found


def _null_of(
    network: Network,
    null: str | Ensemble | None,
    connected: bool,
    cycles: bool,
    blocks: ArrayLike | None,
    notes: list[str],
) -> Null | None:
    """Check the arguments that choose the null, and return it."""
    if blocks is not None and null not in ("blocks", "joint-degrees"):
        raise InputError("blocks (--blocks) needs the null 'blocks' (--null blocks). Give both.")
    if isinstance(null, Ensemble):
        if connected or cycles:
            raise InputError(
                "connected and cycles change only the nulls that have names. Drop them, and build "
                "the ensemble as you want it."
            )
        return nulls.of_ensemble(network, null)
    if null is None:
        return None
    name = checks.choice("null", null, nulls.NAMES)
    return nulls.choose(network, name, connected, cycles, notes, blocks)


def analyze(
    key: Key,
    network: object,
    *,
    null: str | Ensemble | None = "degrees",
    chains: int = 256,
    measure: Observables | None = None,
    rare: bool | Observables = False,
    effort: float = 1.0,
    connected: bool = False,
    cycles: bool = False,
    progress: bool | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    max_time: float | None = None,
    blocks: ArrayLike | None = None,
) -> Analysis:
    """Measure a network, and test how unusual it is among random graphs of its own kind.

    Those graphs are the null model. By default they have the network's degrees, as in a
    configuration model (Fosdick et al., 2018), and are drawn exactly or by double-edge swaps
    (Maslov and Sneppen, 2002). The first row of this table that fits the network gives their kind.

    ===================== =================================== ===============================
    The network           The null graphs                     How they are drawn
    ===================== =================================== ===============================
    is a multigraph       multigraphs of the same kind        exactly
    a directed forest     directed forests                    by swaps, or exactly if rooted
    directed              directed graphs                     by swaps
    two-mode (bipartite)  two-mode graphs, cycles allowed     by swaps
    a tree                trees                               exactly
    a forest              forests of as many trees            by moving subtrees
    any other             simple graphs                       by swaps
    ===================== =================================== ===============================

    A directed forest has no cycle even if its directions are ignored. It is rooted if no node has
    two links in, or none has two links out. Null graphs that have not mixed raise a warning.

    By default the network loses its self-loops, repeated links and directions. To keep them, pass
    `io.read(source, keep_repeats=True, directed=True)`. Link weights and branch lengths are always
    ignored. To fit a model's parameters to the network, use `infer`.

    Args:
        key: a JAX random key.
        network: what `io.read` returns, or anything that it takes.
        null: "degrees" keeps the degree of every node. "joint-degrees" also keeps the number of
            links between each pair of degrees, and "blocks" that between each pair of `blocks`.
            Those two ask whether degree correlations or communities explain an observable, and are
            sampled by swaps as in `GivenDegrees`. "fitted" lets the degrees fluctuate, under
            weights that `fit_weights` fits to the smoothed degree histogram. Any ensemble with the
            network's number of nodes is a null too. None only measures.
        chains: the number of null graphs. The least p that they can give is `2 / (chains + 1)`.
        measure: the scalar observables, as for `sample`. By default they are common measures of the
            degrees, the components, the clustering and the distances, and `spectral_dimension`.
            A name such as "matching_links:office" refers to an attribute of the network. If the
            null keeps or fits the degrees, built-in observables of the degrees alone are measured
            but not compared. On a large network with cycles, the default distances and
            `spectral_dimension` are measured on fewer null graphs or on none, and above 50,000
            nodes the distances are left out. A note says so.
        rare: True, or the names of some observables. Where their p is only a bound, it is then
            estimated with `rare.probability`. That suits networks of up to some hundreds of links,
            and not a function that takes a key.
        effort: the `effort` of `rare.probability`, if `rare` is given.
        connected: whether the null graphs must be connected, or weakly connected if directed.
        cycles: whether the null graphs of a tree or a forest may have cycles.
        progress, resume, checkpoint_every: as for `sample`.
        out: a netCDF file for the table. Checkpoints are then saved beside it. Resuming a finished
            job returns its result. By default nothing is written.
        max_time: the seconds after which the job ends, with a warning. The network is then compared
            with the null graphs that were measured by then, if any. With `out`, only the checkpoint
            is saved, to be resumed.
        blocks: for the null "blocks", a label for each node or the name of a node attribute. By
            default they are the communities that the Louvain method finds (Blondel et al., 2008).
            With "joint-degrees", they split each degree by block.

    Returns:
        An object with these attributes.

        - `network`: the `io.Network` that was read.
        - `null`: the null model in words, or None.
        - `notes`: remarks on the reading and the comparison, and the text of each warning.
        - `table`: an xarray Dataset over `observable`.
        - `curves`: an xarray Dataset over the network's degrees (`degree`) and over `distance`.

        The table has these variables.

        - `value` and `error`: the observable on the network, and its noise. `spectral_dimension`
          is an estimate on large graphs. An observable that is random on one graph, such as
          `percolation`, is measured once for `value` and once on each null graph. Its `error` is
          the standard deviation of repeated measurements on the network.
        - `null_mean` and `null_spread`: the mean and the standard deviation over the null graphs.
        - `z`: the z-score, `(value - null_mean) / null_spread`.
        - `p`: the two-sided p-value, from the network's rank among the null graphs. Ties count
          against significance, so it is conservative for integers. It is not corrected for the
          number of observables.
        - `p_is_bound`: True if no null graph was as extreme as the network. Then `p` is only an
          upper bound, however large `z` is, and a note says how to lower it.
        - `log10_p` and `log10_p_error`: with `rare`, log10 of twice the probability of the tail,
          and its standard error. Otherwise they are NaN.
        - `null_values`: the value on each null graph, over `chain`, or NaN if it was not measured.

        `curves` has the following curves of the network. For each `NAME`, `NAME_null_mean` is the
        mean of the null graphs, and the band from `NAME_null_low` to `NAME_null_high` holds at
        least 95% of them. The band is for each point alone, so even a null graph leaves it at about
        one point in twenty. A null graph counts at a degree only if it has a node of that degree.

        - `neighbor_degree_by_degree`: k_nn(k), the mean degree of the neighbours of nodes of
          degree k.
        - `clustering_by_degree`: the mean local clustering coefficient of the nodes of degree k.
        - `distance_distribution`: the share of the pairs of nodes at each distance. It is measured
          only where `mean_distance` or `diameter` is, and not on trees of over 8192 nodes.

    Notes:
        A directed network cannot take the null "fitted". A two-mode network can, but that null
        mixes its two kinds of node. So does the null "degrees" of a directed two-mode network,
        unless all links run from one kind to the other. A note says when the modes were lost.

        With `connected`, the swaps run in rounds where that is quicker, and a round is undone
        unless it ends connected (Viger and Latapy, 2005). Otherwise a search tests connectedness
        after each move. In some cases that search covers much of the graph, which limits the size
        to some thousands of links. They are forests with `rare` or with any null but "degrees",
        directed forests that are not rooted, and some networks with few cycles under `connected`.

        If it is not proved that the swaps reach every graph of the null, a note says so.
        `GivenDegrees` lists the cases.

    Example:
        >>> import jax, jaxgraphs as jg, networkx as nx
        >>> cliques = nx.ring_of_cliques(3, 4)
        >>> found = jg.analyze(jax.random.key(0), cliques, chains=32, measure="triangles")
        >>> found.table["value"].item(), found.table["z"].item() > 2
        (12.0, True)
    """
    seed, deadline = bits.round_seed(bits.seed(key), 0), deadline_of(max_time)
    with during("reading", progress):
        network = as_network(network)
    graph, notes, most = network.graph, list(network.notes), {}
    if model := _null_of(network, null, bool(connected), bool(cycles), blocks, notes):
        chains = checks.batch(checks.integer("chains", chains, 2), graph.nodes, model.spec.links, 4)
    effort = checks.number("effort", effort, above=0)
    if measure is None:
        measure = _default_names(graph, model is None or model.spec.tree, notes)
        most = _most_graphs(model.spec, measure, chains, notes) if model else {}
    measure = catalogue.named(measure, network.attributes)
    functions = catalogue.resolve_all(measure, graph)
    if model and model.spec.fugacity:  # a user's function must then allow for absent links
        catalogue.resolve_all(measure, model.spec.template)
    handed = list(functions if rare is True else catalogue.named(rare or [], network.attributes))
    for name in handed:
        checks.choice("observable for rare", name, functions)

    described = f"{chains} {model.words}" if model else None
    settings: Settings = {"seed": results.seed_of(key), "null": described, "graphs": most}
    settings |= {"rare": handed, "effort": effort}
    if model and null not in ("degrees", "fitted"):
        identity = results.identity(key, model.spec)
        settings["null_ensemble"] = {n: v for n, v in identity.items() if n not in PROGRAMS}
        settings |= {n: v for n, v in identity.items() if n in PROGRAMS}
    most = most | {name: 0 for name, f in functions.items() if model and model.determines(f)}
    has_trees = graph.tree or bool(model and model.spec.tree)
    if out is not None:
        settings |= comparison.settings_of(network, functions, nulls.own_kind(network))
    given = (out, resume, checkpoint_every, None, progress)
    with Job("analyze", settings, *given, deadline=deadline) as job:
        if (found := job.finished) is None:
            job.progress.stage("measuring the network")
            job.has_result = False
            with job.working():
                table = Table(
                    seed,
                    functions,
                    graph,
                    chains if model else 0,
                    not has_trees or graph.nodes <= _TREE_PAIRS,
                )
            job.has_result = True
            found = _compare(key, network, model, table, job, Plan(most, handed, effort))
        else:
            job.discard()
    reporting.warn(diagnostics := reporting.from_attributes(found.attrs))
    notes += found.attrs["remarks"].splitlines() + reporting.messages(diagnostics)
    rows = comparison.table_in(found)
    return Analysis(network, described, rows, notes + list(rows.attrs.values()), curves_in(found))
