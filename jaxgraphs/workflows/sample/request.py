"""Check the arguments of `sample`, and gather them in a `Request`."""

from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, schedules
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed, Settings
from jaxgraphs.chains import migrations, starts
from jaxgraphs.chains.starts import Start
from jaxgraphs.graphs.batch import Graphs, unwrapped
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Observables
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.metropolis import MAX_STEPS
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample import recording
from jaxgraphs.workflows.sample.recording import Recorder


@dataclass(frozen=True)
class Metropolis:
    """The user's settings for the Markov chains. If any is given, exact draws are not used."""

    move: str
    start: Start
    burn_in: int | None
    spacing: int | None
    schedule: str

    @property
    def swaps(self) -> bool:
        """Whether swaps are the only move, so that every degree is kept."""
        return self.move == "swap"

    @property
    def is_default(self) -> bool:
        rest = (self.move, self.burn_in, self.spacing, self.schedule)
        return starts.is_default(self.start) and rest == ("auto", None, None, "auto")

    def checked(self) -> Self:
        checks.choice("schedule", self.schedule, schedules.NAMES)
        burn_in, spacing = (
            None if value is None else checks.integer(name, value, least, MAX_STEPS)
            for name, value, least in (("burn_in", self.burn_in, 0), ("spacing", self.spacing, 1))
        )
        return replace(self, start=unwrapped(self.start), burn_in=burn_in, spacing=spacing)


@dataclass(frozen=True)
class Request:
    """The checked arguments, with the sampler and the recorder that they call for."""

    seed: Seed
    spec: Spec
    chains: int
    draws: int
    recorder: Recorder
    metropolis: Metropolis
    sampler: Sampler | None  # None for exact draws
    settings: Settings  # all that a resumed job must repeat. It may change its draws or schedule.


def _sampler(spec: Spec, method: str, given: Metropolis, is_legacy: bool) -> Sampler | None:
    """Return the Metropolis sampler, or None if the graphs are to be drawn exactly."""
    if checks.choice("method", method, ("auto", "exact", "metropolis")) == "exact":
        exact.check_exact(spec)
        if not given.is_default:
            raise InputError(
                "Exact draws have no move, start, burn-in, spacing or schedule. Drop them, or "
                "use the method 'metropolis'."
            )
    has_draws = spec.exact if is_legacy and method == "auto" else exact.has_draws(spec)
    if method != "metropolis" and has_draws and given.is_default:
        return None
    sampler = Sampler(spec, given.move, given.schedule)
    if given.swaps and not (isinstance(given.start, Graphs) or spec.degrees_are_fixed):
        raise InputError(
            "Swaps keep every degree, so alone they cannot be ergodic for these weights. Use "
            "the move 'auto', or give sample the start graphs whose degrees are to be kept."
        )
    return sampler


def check(
    key: Key,
    ensemble: Ensemble,
    chains: int,
    draws: int,
    measure: Observables | None,
    times: ArrayLike | None,
    method: str,
    metropolis: Metropolis,
    holders: int,
    is_legacy: bool = False,
) -> Request:
    """Check the arguments. The graphs must fit in the memories of `holders` hosts together.

    `is_legacy` keeps the defaults of a job that was stored without `migrations.REVISION`.
    """
    seed, spec = bits.seed(key), spec_of(ensemble)
    chains = checks.integer("chains", chains, most=2**31)
    # Each host holds chains / holders of the graphs, rounded up. A job needs about four copies of
    # its graphs, and of its measurements, while it updates and saves them.
    checks.batch(-(-chains // holders), spec.nodes, spec.links, copies=4)
    draws, metropolis = checks.integer("draws", draws, most=2**31), metropolis.checked()
    sampler, start = _sampler(spec, method, metropolis, is_legacy), metropolis.start
    measure = recording.defaults(spec, metropolis.swaps) if measure is None else measure
    recorder = Recorder(spec, measure, times)
    checks.fits_in_memory(
        f"{chains:,} chains of {draws:,} draws",
        4 * draws * (chains * recorder.row.itemsize + 64),
        "Ask for fewer draws or observables.",
    )
    if sampler:
        starts.check_start(spec, start, chains)
    settings = results.identity(key, spec) | recorder.settings()
    settings |= {
        "chains": chains,
        "method": "exact" if sampler is None else "metropolis",
        "move": metropolis.move,
        "start": f"graphs {starts.fingerprint(start)}" if isinstance(start, Graphs) else start,
        "burn_in": metropolis.burn_in,
        "spacing": metropolis.spacing,
    }
    settings |= {} if is_legacy else migrations.REVISION
    return Request(seed, spec, chains, draws, recorder, metropolis, sampler, settings)
