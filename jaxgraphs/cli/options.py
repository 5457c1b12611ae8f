"""Options that several commands share, and the conversion of their text to the package's objects.

cyclopts makes a flag of each field of the dataclasses, and takes its help from their docstrings.
"""

import functools
import importlib.util
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.reading import Reading
from jaxgraphs.model import KINDS, TREE_KINDS

if TYPE_CHECKING:
    from jaxgraphs.base.types import Key
    from jaxgraphs.io import Network
    from jaxgraphs.model.ensemble import Ensemble
    from jaxgraphs.observables.registry import Observable
    from jaxgraphs.weights import Weights

# Only some kinds of ensemble accept these fields of `Model`.
_KIND_SPECIFIC = (
    "in_weights",
    "simple",
    "connected",
    "rows",
    "column_weights",
    "fugacity",
    "max_links",
    "joint",
    "blocks",
)

# An option that may be given several times, such as --term. `negative=()` stops cyclopts from
# adding a second flag, --empty-term, that would set it to no values.
Repeated = Annotated[tuple[str, ...], Parameter(negative=())]
Seed = Annotated[
    int, Parameter(help="The seed of all random numbers, as jax.random.key(SEED) is in Python.")
]
WeightsName = Annotated[
    str,
    Parameter(
        help="The weight of a node by its degree: uniform, growing:BETA, power:BETA[,ALPHA], or a "
        "file of degrees and weights. BETA is the exponent of the power-law tail. Without ALPHA, "
        "power takes the critical one, which gives scale-free trees; power:3,1 is exactly n^-3. "
        "The two families are weights.growing_network and weights.power_law in Python."
    ),
]


def key_of(seed: int) -> "Key":
    """Return the random key of a seed of up to 64 bits.

    Below 2**32 it equals `jax.random.key(seed)`. By default that function drops the higher bits of
    a larger seed, and this one keeps them.
    """
    import jax
    import numpy as np

    if not 0 <= seed < 2**64:
        raise InputError(f"--seed must be from 0 to 2**64 - 1, not {seed}.")
    words = jax.numpy.asarray(np.array(divmod(seed, 2**32), np.uint32))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def weights_of(name: str) -> "Weights":
    """Return the weights of a named family, or those in a file."""
    from jaxgraphs import weights

    if family := weights.from_name(name):
        return family
    if not os.path.exists(name):
        raise InputError(
            f"{name!r} is neither a file nor a family of weights. Use uniform, growing:BETA, "
            "power:BETA[,ALPHA] or a table of degrees and weights."
        )
    from jaxgraphs.io import read_weights

    return read_weights(name)


@functools.cache
def _load_module(file: Path, content: bytes) -> ModuleType:
    """Run a user's Python file, once for each `content` that it has.

    The cache matters because the functions of a second copy would be compiled again.
    """
    spec: Any = importlib.util.spec_from_file_location(file.stem, file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def observable_of(name: str, network: "Network | None" = None) -> "Observable":
    """Return the function for FILE.py:FUNCTION or for an attribute, and other names unchanged."""
    from jaxgraphs.observables.attributes import of_network

    file, _, function = name.rpartition(":")
    if not file.endswith(".py"):
        return of_network(name, network.attributes if network else None)
    try:
        return getattr(_load_module(Path(file).absolute(), Path(file).read_bytes()), function)
    except Exception as error:
        raise InputError(f"Cannot load {function} from {file}: {error}. Check both.") from None


def observables_of(
    listed: str | None, network: "Network | None" = None
) -> "list[Observable] | None":
    """Return the observables in a list with commas between, or None for the default ones."""
    if listed is None:
        return None
    return [observable_of(name.strip(), network) for name in listed.split(",") if name.strip()]


def _terms_of(given: tuple[str, ...], network: "Network | None") -> "dict[Observable, float]":
    """Return the coefficient of each observable, from texts such as "triangles=0.8"."""
    terms: dict[Observable, float] = {}
    for text in given:
        name, _, number = (part.strip() for part in text.rpartition("="))
        try:
            # With no name before an "=", float("") raises the error too.
            coefficient = float(number if name else "")
        except ValueError:
            raise InputError(f"--term is written as in triangles=0.8, not {text!r}.") from None
        if (observable := observable_of(name, network)) in terms:
            raise InputError(f"--term names {name} twice. Give it one coefficient.")
        terms[observable] = coefficient
    return terms


def numbers_of(option: str, listed: str | None) -> list[float] | None:
    """Return the numbers in a list with commas between, or None if the option was not given."""
    try:
        return None if listed is None else [float(item) for item in listed.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between, not {listed!r}.") from None


@Parameter(name="*", group="Ensemble")
@dataclass(frozen=True, kw_only=True)
class Model:
    """The options that define an ensemble.

    Parameters
    ----------
    ensemble
        The kind of graph. Causal trees have labels that rise along every path from node 0.
        Growing trees are grown by preferential attachment, and need --weights growing:BETA.
        The kind degrees keeps each node's degree in the network of a FILE.
    nodes
        The number of nodes, N.
    links
        The number of links, L. Every kind but trees needs either this or --fugacity.
    fugacity
        A factor in a graph's weight for each link. The number of links then fluctuates.
    max_links
        With --fugacity, the most links that a graph may have. By default it is chosen for you.
    term
        OBSERVABLE=COEFFICIENT, as in triangles=0.8, adds their product to a graph's log weight.
        Write FILE.py:FUNCTION for an observable of your own. The option may be repeated.
    in_weights
        For directed graphs, the weights of the in-degrees. By default they are --weights.
    rows
        For bipartite graphs, the number of nodes of the first kind. The others are the columns.
    column_weights
        For bipartite graphs, the weights of the columns. By default they are --weights.
    connected
        For simple and bipartite graphs, and for given degrees, allow only connected ones.
    simple
        For directed graphs, forbid self-loops and repeated links.
    joint
        With --ensemble degrees, also keep the number of links between each pair of degrees.
    blocks
        With --ensemble degrees, a node attribute whose values are blocks of nodes.
        The number of links between each pair of blocks is kept.
    """

    ensemble: Literal[*KINDS] = "trees"  # type: ignore[valid-type]
    nodes: int = 1024
    links: int | None = None
    weights: WeightsName = "uniform"
    in_weights: str | None = None
    rows: int | None = None
    column_weights: str | None = None
    connected: bool = False
    simple: bool = False
    fugacity: float | None = None
    max_links: int | None = None
    term: Repeated = ()
    joint: bool = False
    blocks: str | None = None

    def _keeping_degrees(self, network: "Network | None") -> "Ensemble":
        from jaxgraphs.io.given_degrees import GivenDegrees

        if network is None:
            raise InputError(
                "--ensemble degrees keeps the degrees of a network. Name its file after the "
                "command sample, scan, rare or infer."
            )
        has_size = self.nodes in (Model.nodes, network.nodes) and self.links in (
            None,
            network.links,
        )
        if not has_size or self.weights != Model.weights:
            raise InputError(
                "--ensemble degrees takes its size and its degrees from the network. Drop --nodes, "
                "--links and --weights."
            )
        terms = _terms_of(self.term, network)
        return GivenDegrees(network, self.joint, self.blocks, self.connected, terms)

    def build(self, network: "Network | None" = None) -> "Ensemble":
        """Return the ensemble, which may take its degrees and attributes from a `network`.

        Options that do not fit together are refused here, so that the message can name the flags
        that the user typed, such as --rows, and not the arguments of a Python class.
        """
        from jaxgraphs.ensembles.registry import build, has_two_sides, takes

        kind = self.ensemble
        # An option counts as given if it is neither empty nor at its default.
        given = [
            name for name in _KIND_SPECIFIC if getattr(self, name) not in ("", getattr(Model, name))
        ]
        for name in given:
            if not takes(kind, name):
                owners = " or ".join(other for other in KINDS if takes(other, name))
                raise InputError(f"--{name.replace('_', '-')} needs --ensemble {owners}.")
        if kind == "degrees":
            return self._keeping_degrees(network)
        if takes(kind, "rows") and not 0 < (self.rows or 0) < self.nodes:
            raise InputError(
                f"--ensemble {kind} needs --rows, from 1 to {self.nodes - 1}. --nodes counts "
                "the rows and the columns together."
            )
        if kind in TREE_KINDS and self.links not in (None, self.nodes - 1):
            raise InputError("A tree has N - 1 links. Drop --links, or choose another --ensemble.")
        if kind not in TREE_KINDS and (self.links is None) == (self.fugacity is None):
            other = " or --fugacity, and not both" if takes(kind, "fugacity") else ""
            raise InputError(f"--ensemble {kind} needs --links{other}.")
        # Directed and bipartite graphs have second weights, for in-degrees or for columns.
        sides = [weights_of(self.weights)]
        if has_two_sides(kind):
            sides.append(weights_of(self.in_weights or self.column_weights or self.weights))
        options = {name: getattr(self, name) for name in given if not name.endswith("weights")}
        terms = _terms_of(self.term, network)
        return build(kind, self.nodes, self.links, sides, terms=terms, **options)


def network_for(file: Path | None, model: Model, reading: Reading, quiet: bool) -> "Network | None":
    """Read the network whose degrees the ensemble keeps, if a file is named."""
    if file is None and reading != Reading():
        raise InputError("The options for reading need a network's file. Name one, or drop them.")
    if file is not None and model.ensemble != "degrees":
        raise InputError(
            f"Did not expect {str(file)!r}. Put the name of its option before each value. "
            "To keep the degrees of a network in that file, give --ensemble degrees."
        )
    return reading.read(file, not quiet) if file else None


@Parameter(name="*", group="Saving")
@dataclass(frozen=True, kw_only=True)
class Saving:
    """The options that save a job's result and checkpoints, and that limit its time.

    Parameters
    ----------
    out
        The file for the result. Checkpoints are saved beside it.
        An existing file is never replaced without --resume.
    resume
        Continue the job in --out, or start it if nothing was saved yet. Repeat all its options.
        To extend a finished sample, raise --draws to the new total.
    checkpoint_every
        The seconds between checkpoints. One is also saved on SIGINT and SIGTERM.
    max_time
        The seconds after which the job ends, with what it has so far and a warning.
        With --out, --resume then continues it.
    """

    out: Path | None = None
    resume: bool = False
    checkpoint_every: float = 60.0
    max_time: float | None = None

    def line(self) -> list[str]:
        """Return a line that names the result's file, if one was written."""
        return [f"Saved in {self.out}."] if self.out and self.out.exists() else []
