"""Check the arguments of a search for rare graphs, and gather them in a `Request`."""

from dataclasses import asdict, dataclass

from jaxgraphs.backend import bits, schedules
from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed, Settings
from jaxgraphs.chains import pilot, starts
from jaxgraphs.chains.starts import Start
from jaxgraphs.ensembles.registry import build
from jaxgraphs.graphs.batch import Graphs, unwrapped
from jaxgraphs.graphs.editing.proposal import Move
from jaxgraphs.io.reading import as_network
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue, fingerprints
from jaxgraphs.observables.registry import Function, Observable, Observables
from jaxgraphs.rare.output_bins import Law, Tail
from jaxgraphs.rare.windows import REPLICAS
from jaxgraphs.samplers.moves.redraw import REDRAW

_LOCKSTEP_CHAINS, _GPU_CHAINS = 2048, 4096  # an accelerator is mostly idle with fewer
_SMALL_ERROR = 0.01  # decades. A larger error is reached before that many chains would pay off.


@dataclass(frozen=True)
class Request:
    """The checked arguments. `others` are the observables that were given to `measure`."""

    seed: Seed
    spec: Spec
    name: str  # of the observable that is biased
    function: Function
    others: dict[str, Function]
    query: Tail | Law
    error: float
    effort: float
    explorers: int  # the number of chains that explore the tails
    chains: int  # the least number of chains in the production run
    keep_degrees: Graphs | None
    settings: Settings  # all that a resumed job must repeat
    network: Graphs | None = None  # the one graph, if only its noise moves

    @property
    def move(self) -> str:
        return "auto" if self.keep_degrees is None else "swap"

    @property
    def moves(self) -> str | tuple[Move, ...]:
        return self.move if self.network is None else (REDRAW,)

    @property
    def start(self) -> Start:
        return "auto" if self.keep_degrees is None else self.keep_degrees

    @property
    def monitored(self) -> list[Function]:
        """The scalars that tell phases apart. With exact draws, only the degrees can make one."""
        functions = list(pilot.monitored(self.spec, self.move == "swap").values())
        return functions[: 2 if self.spec.exact else None]


def _default_chains(error: float) -> tuple[int, int]:
    """Return the number of chains that explore, and the fewest that sample.

    Exploring gains little from many chains, so beside a GPU it runs on the host with few. The
    sampling then fills the card if the error asked for is so small that it needs that much work.
    """
    if not schedules.has_fused_kernels():
        return _LOCKSTEP_CHAINS, _LOCKSTEP_CHAINS
    wanted = _GPU_CHAINS if error <= _SMALL_ERROR else REPLICAS
    return REPLICAS, schedules.either(cpu=REPLICAS, otherwise=wanted)


def _checked_chains(chains: int, spec: Spec, hosts: Hosts) -> int:
    """Refuse a number of chains that is too large, or that the replicas cannot share equally."""
    chains = checks.batch(chains, spec.nodes, spec.links, copies=4)
    checks.batch(hosts.share_of(chains), spec.nodes, spec.links + 2**16, copies=8)
    if chains % REPLICAS:
        raise InputError(f"chains must be a multiple of {REPLICAS}, not {chains}.")
    return chains


def _check_names(others: dict[str, Function]) -> None:
    """Refuse a name that netCDF cannot hold, or that would clash with a variable of the result."""
    for name in others:
        if name == "log10" or "/" in name or not (name.isprintable() and name.strip()):
            raise InputError(
                f"An observable cannot be named {name!r}, since the result could not store it "
                "under that name. Rename it."
            )


def _as_fixed(source: object, observable: Observable, keep_degrees: object) -> tuple[Spec, Graphs]:
    """Return an ensemble that has a user's network among its graphs, and that graph."""
    if not catalogue.needs_noise(observable):
        raise InputError(
            "Expected an ensemble such as jaxgraphs.Trees(1024), since an observable without "
            "noise has only one value on a given network. To compare that value with random "
            "graphs, use analyze with rare=True (--rare). Or choose an observable with noise, such "
            'as "outbreak:0.1".'
        )
    if keep_degrees is not None:
        raise InputError("keep_degrees needs an ensemble, since a network is fixed. Drop one.")
    graph = as_network(source).graph
    kind, sides = ("directed", [None, None]) if graph.directed else ("multigraphs", [None])
    spec = spec_of(build(kind, graph.nodes, graph.links, sides))
    return spec, spec.graphs(graph.edges, graph.degrees)


def check(
    key: Key,
    ensemble: object,
    observable: Observable,
    query: Tail | Law,
    measure: Observables,
    error: float,
    effort: float,
    chains: int | None,
    keep_degrees: Graphs | None,
    hosts: Hosts,
) -> Request:
    """Check the arguments of `probability` or `distribution`, which explain them."""
    seed, network = bits.seed(key), None
    if isinstance(ensemble, Ensemble):
        spec = spec_of(ensemble)
    else:
        spec, network = _as_fixed(ensemble, observable, keep_degrees)
    name, function = catalogue.name_of(observable), catalogue.resolve(observable, spec.template)
    others = catalogue.resolve_all(measure, spec.template)
    _check_names(others)
    catalogue.refuse_noise(name, function, spec.template, is_term=False)
    error, effort = checks.number("error", error, above=0), checks.number("effort", effort, above=0)
    # An accelerator's default is not recorded, so that a job that was saved with another resumes.
    is_setting = chains is not None or schedules.either(cpu=True, otherwise=False)
    counts = _default_chains(error) if chains is None else (chains, chains)
    explorers, chains = (_checked_chains(count, spec, hosts) for count in counts)
    kept = unwrapped(keep_degrees)
    if kept is not None and not isinstance(kept, Graphs):
        raise InputError("keep_degrees must be one graph of the ensemble, as Graphs.")
    starts.check_start(spec, "auto" if kept is None else kept, 1)
    settings = results.identity(key, spec) | asdict(query)
    settings |= {"observable": name, "error": error, "effort": effort}
    if is_setting:
        settings["chains"] = chains
    settings["functions"], programs = fingerprints.of(others | {"": function}, spec)
    if programs:
        settings["programs"] = programs
    settings["keep_degrees"] = None if kept is None else starts.fingerprint(kept)
    if network is not None:
        settings["network"] = starts.fingerprint(network)
    return Request(
        seed,
        spec,
        name,
        function,
        others,
        query,
        error,
        effort,
        explorers,
        chains,
        kept,
        settings,
        network,
    )
