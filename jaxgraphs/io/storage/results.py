"""Write and read result files, which are netCDF-4 as docs/file-format.md describes.

`identity` gives the settings that a result stores, by which a resumed job recognises its own file.

A `Spec` is the frozen description of an ensemble. A term is an observable that enters the log
weight with a coefficient. A side is one set of degree weights: directed and bipartite graphs have
two.
"""

import contextlib
import errno
import functools
import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal, NamedTuple

import jax
import numpy as np
import xarray as xr

import jaxgraphs
from jaxgraphs import weights
from jaxgraphs.base.errors import NOT_DAMAGE, InputError
from jaxgraphs.base.types import FilePath, Key, Settings
from jaxgraphs.ensembles.registry import build
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io import atomic
from jaxgraphs.io.given_degrees import GivenDegrees
from jaxgraphs.io.reading import as_network
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Factor, Spec
from jaxgraphs.observables import fingerprints

FORMAT_VERSION = 3


class Result(NamedTuple):
    """A stored result with the ensemble and the graphs rebuilt from it, as `load` returns it.

    Attributes:
        dataset: the measurements and the settings of the run, as an `xarray.Dataset`.
        ensemble: the ensemble that was sampled. A function of your own is not stored, so an
            ensemble with such a term must be built again before it can be sampled. It is None if
            `rare` ran on one fixed network.
        graphs: the last graph of each chain, or the examples of a rare event, as `Graphs`. It is
            None if the result holds no graph.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> result = jg.io.load(jg.sample(jax.random.key(0), jg.Trees(20), 64, 2, "leaves"))
        >>> result.ensemble, len(result.graphs), result.dataset["leaves"].shape
        (Trees(20 nodes, 19 links, uniform), 64, (64, 2))
    """

    dataset: xr.Dataset
    ensemble: Ensemble | None
    graphs: Graphs | None


def _stored_terms(spec: Spec) -> Settings:
    """Describe the terms. A user's function cannot be stored, so its fingerprint stands in.

    A fingerprint is a hash by which a resumed job recognises the same function.
    """
    # Only built-in observables have a label, which is the name by which they are rebuilt.
    own = {term.name: term.function for term in spec.terms if not term.label}
    digests, programs = fingerprints.of(own, spec)
    terms: list[dict] = [
        {"name": name, "coefficient": coefficient}
        | ({"observable": label} if label else {"fingerprint": digests[name]})
        for name, _, coefficient, label in spec.terms
    ]
    return {"terms": terms, "term_programs": programs} if programs else {"terms": terms or None}


def seed_of(key: Key) -> int:
    """Return the key's 32-bit words as one integer, the first word highest."""
    return int.from_bytes(np.asarray(jax.random.key_data(key)).astype(">u4").tobytes())


def identity(key: Key, spec: Spec) -> Settings:
    """Return the settings that identify the key and the ensemble of any job."""
    numbers = [spec.log_weights, np.zeros(0) if spec.link_table is None else spec.link_table]
    # Rounded, since a resumed job may land on a machine whose logarithm differs in the last bit.
    # Adding 0.0 turns -0.0 into 0.0, whose bytes differ.
    digest = hashlib.sha256(
        b"".join((np.round(a, 6) + 0.0).astype("<f4").tobytes() for a in numbers)
    )
    return {
        "seed": seed_of(key),
        "ensemble": spec.kind,
        "nodes": spec.nodes,
        "links": spec.links,
        "options": spec.settings,
        "weights": [side.weights.name for side in spec.sides],
        "weight_values": digest.hexdigest()[:12],
        "fugacity": spec.fugacity and spec.fugacity.value,
        **_stored_terms(spec),
    }


def describe(dataset: xr.Dataset, kind: str, spec: Spec, settings: dict) -> xr.Dataset:
    """Add what it takes to rebuild the ensemble and to repeat the job."""
    last = max(side[-1] for side in spec.allowed)
    dataset["log_weights"] = (("side", "weight_degree"), spec.log_weights[:, : last + 1])
    if spec.link_table is not None:
        dataset["link_log_weight"] = (("first_degree", "second_degree"), spec.link_table)
    if given := spec.given:
        dataset["given_edges"] = (("given_link", "given_end"), given.links, {"joint": +given.joint})
        for name, labels in (("given_blocks", given.blocks), ("given_modes", given.modes)):
            if labels is not None:
                dataset[name] = ("given_node", labels)
    sizes = {"ensemble": spec.kind, "nodes": spec.nodes, "links": spec.links}
    dataset.attrs |= provenance(kind, settings) | sizes
    return dataset


def provenance(kind: str, settings: Settings) -> Settings:
    """Return the attributes that record the kind of job, its settings, and what it ran on."""
    seed = settings["seed"]
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "seed": seed if isinstance(seed, int) and seed < 2**63 else str(seed),
        "settings": json.dumps(settings),
        "jaxgraphs_version": jaxgraphs.__version__,
        "jax_version": jax.__version__,
        "numpy_version": np.__version__,
        "device": jax.local_devices()[0].device_kind,
    }


def encode(dataset: xr.Dataset) -> bytes:
    """Build the file in memory, since HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    checksums = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size
    }
    groups = {"/": dataset.drop_encoding()}
    if drawn := [name for name, array in dataset.items() if array.dims == ("chain", "draw")]:
        groups["posterior"] = dataset[drawn].drop_attrs().drop_encoding()  # where ArviZ looks
    for group, content in groups.items():
        encoding = {name: checksums[name] for name in content.variables if name in checksums}
        mode: Literal["w", "a"] = "w" if group == "/" else "a"
        content.to_netcdf(buffer, mode, group=group, engine="h5netcdf", encoding=encoding)
    return buffer.getvalue()


def add_edges(file: IO[bytes], chains: int, links: int, shares: Iterable[np.ndarray]) -> None:
    """Append the graphs to an encoded result, so that only one share is in memory at a time.

    `shares` yields the graphs of successive chains, as arrays of [some chains, links, 2]. Any
    graphs beyond the first `chains` are left out.
    """
    import h5netcdf

    file.flush()
    # HDF5 does not recover from a full disk, so check first. A link takes 8 bytes, and the rest is
    # a margin for HDF5's own records.
    if shutil.disk_usage(Path(file.name).parent).free < 8.1 * chains * links + 2**20:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with h5netcdf.File(file, "a") as root:
        root.dimensions.update({"link": links, "end": 2})
        # A chunk of the file holds at most 2**17 links, which is 1 MiB.
        chunks = (min(max(2**17 // links, 1), chains), min(links, 2**17), 2)
        edges = root.create_variable(
            "edges", ("chain", "link", "end"), np.int32, chunks=chunks, fletcher32=True
        )
        first = 0
        for share in shares:
            if count := min(len(share), chains - first):
                edges[first : first + count] = share[:count]
            first += count


def save(dataset: xr.Dataset, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a result of `sample`, `scan` or `rare.distribution` to a netCDF file.

    The file appears only once it is complete, so an interruption cannot leave a part of it.

    Args:
        dataset: the result, with its attributes.
        path: the name of the file.
        overwrite: whether to replace a file that exists, which is otherwise refused.

    Example:
        >>> import jax, jaxgraphs as jg, tempfile
        >>> run = jg.sample(jax.random.key(0), jg.Trees(20), 64, 2, "leaves")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jg.io.save(run, f"{folder}/run.nc")
        ...     jg.io.load(f"{folder}/run.nc").graphs.edges.shape
        (64, 19, 2)
    """
    if "format_version" not in getattr(dataset, "attrs", ()):
        raise InputError(
            "save needs a Dataset that jaxgraphs returned, with its attributes. Save any other "
            "with its own method to_netcdf."
        )
    atomic.write(atomic.check_writable(path, overwrite), encode(dataset))


def check_version(found: object, path: Path) -> None:
    """Refuse a file whose format version, `found`, is missing or newer than this release's."""
    if not isinstance(found, int | np.integer):
        raise InputError(
            f"{path} has no format_version, so jaxgraphs did not write it. Check the name."
        )
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this release reads formats up to {FORMAT_VERSION}. "
            "Upgrade jaxgraphs."
        )


def read_without_edges(path: Path) -> xr.Dataset:
    """Read a result, but leave its graphs on the disk until used: they may not fit in memory."""
    dataset = read_dataset(path, lazy=True)
    for name in set(dataset.variables) - {"edges"}:
        dataset.variables[name].load()
    return dataset


def read_dataset(path: Path, lazy: bool = False) -> xr.Dataset:
    """Read a result file and check its version. If `lazy`, arrays are read only when used."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name.")
    try:
        # Given a name, xarray may answer from an open file that has since been replaced.
        with contextlib.ExitStack() as closing:
            file = closing.enter_context(open(path, "rb"))
            dataset = (xr.open_dataset if lazy else xr.load_dataset)(file, engine="h5netcdf")
            if lazy:
                closing.pop_all()
    except NOT_DAMAGE:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise InputError(
            f"{path} is damaged, or is not a result of jaxgraphs ({str(error)[:120]}). Restore it "
            "from a copy, or run the job again."
        ) from None
    check_version(dataset.attrs.get("format_version"), path)
    return dataset


def _stored_weights(name: str, logs: np.ndarray) -> weights.Weights:
    """Return the family of weights that `name` spells, or else a table of the stored `logs`."""
    return weights.from_name(name) or replace(weights.table(logs, log=True), name=name)


def _lost(name: str, graph: Graphs) -> jax.Array:
    """Stand in for a user's term in a loaded ensemble, and raise an error when called."""
    raise InputError(
        f"The term {name!r} was a function of your own, which a result does not store. Build the "
        "ensemble again with that function."
    )


def _with_lost_terms(spec: Spec, stored: list[dict]) -> Spec:
    """Add a stand-in for each of the user's terms, which refuses to be sampled."""
    ours = iter(spec.terms)
    terms = (
        next(ours)
        if "observable" in term
        else Factor(term["name"], functools.partial(_lost, term["name"]), term["coefficient"], "")
        for term in stored
    )
    return replace(spec, terms=tuple(terms))


def _given_degrees(dataset: xr.Dataset, nodes: int, options: dict) -> GivenDegrees:
    """Rebuild the ensemble that has the degrees of the stored network."""
    stored = dataset["given_edges"]
    blocks, modes = (
        dataset[name].values if name in dataset else None
        for name in ("given_blocks", "given_modes")
    )
    graph = Graphs.from_edges(stored.values, nodes, directed=options["directed"])
    network = replace(as_network(graph), modes=modes)
    return GivenDegrees(network, stored.joint, blocks, options["connected"], options["terms"])


def unpack(dataset: xr.Dataset) -> Result:
    """Rebuild the ensemble from a result's settings, and the graphs from its `edges`."""
    settings = json.loads(dataset.attrs["settings"])
    sides = list(map(_stored_weights, settings["weights"], dataset["log_weights"].values))
    options = dict(settings["options"])
    if "link_log_weight" in dataset:
        options["link_log_weight"] = dataset["link_log_weight"].values
    links, terms = settings["links"], settings.get("terms") or []
    if fugacity := settings.get("fugacity"):
        # A search for rare graphs may have enlarged the arrays.
        options |= {"fugacity": fugacity, "max_links": int(dataset.attrs["links"])}
        links = None
    options["terms"] = {t["observable"]: t["coefficient"] for t in terms if "observable" in t}
    if settings["ensemble"] == "degrees":
        ensemble: Ensemble = _given_degrees(dataset, settings["nodes"], options)
    else:
        ensemble = build(settings["ensemble"], settings["nodes"], links, sides, **options)
    if any("observable" not in term for term in terms):
        ensemble = Ensemble(_with_lost_terms(spec_of(ensemble), terms))
    edges = dataset["edges"].values if "edges" in dataset else np.zeros((0, 1, 2))
    # A row that begins with a negative number holds no graph, since nodes are numbered from 0.
    edges = edges[edges[:, 0, 0] >= 0]
    spec, sampled = spec_of(ensemble), None if "network" in settings else ensemble
    if not len(edges):
        return Result(dataset, sampled, None)
    graphs = spec.from_edges(edges)
    return Result(dataset, sampled, replace(graphs, tree=graphs.tree and spec.tree))


def load(source: FilePath | xr.Dataset) -> Result:
    """Open a result, and rebuild its ensemble and its graphs.

    A result of `scan` has no single ensemble, so open it with `xarray.load_dataset` instead.

    Args:
        source: a file that `sample` or `rare` wrote, or the Dataset that either returned.

    Returns:
        A `Result` of the `dataset`, the `ensemble` and the `graphs`.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(20), 64, 2, "leaves")
        >>> jg.io.load(run).ensemble.nodes
        20
    """
    dataset = source if isinstance(source, xr.Dataset) else read_dataset(atomic.as_path(source))
    if dataset.attrs.get("kind") == "scan":
        raise InputError(
            "This is a scan, which holds means of many ensembles and no graphs. Open it with "
            "xarray.load_dataset."
        )
    if (kind := dataset.attrs.get("kind")) in ("infer", "analyze"):
        raise InputError(
            f"This is a result of {kind}, which holds no graphs. Open it with xarray.load_dataset, "
            "or repeat the call with resume=True."
        )
    try:
        return unpack(dataset)
    except (KeyError, TypeError, IndexError, json.JSONDecodeError) as error:
        raise InputError(
            f"This result is incomplete or damaged ({error!r}). Load the original file, with none "
            "of its variables or attributes removed."
        ) from None
