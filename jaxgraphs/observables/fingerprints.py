"""Fingerprint a user's functions, so that a stored job resumes only with the same ones.

In every file format, each function has a short digest of its values on three fixed trial graphs. It
also has a record of its traced program, of its constants, and of its values on further trial
graphs. Another version of JAX may trace the same function differently, and then the values decide.
"""

import hashlib
import warnings
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function, properties_of
from jaxgraphs.observables.snapshots import Snapshot, mention

# The keys of a job's settings that hold records of programs. `changed` compares these records with
# a tolerance.
PROGRAMS = ("programs", "term_programs")
# The version of our tracing. Raise it whenever a change to this package alters the digest of an
# unchanged function.
_TRACING_VERSION = 1
# The relative tolerance for constants. It covers the last bits of a float32, which another machine
# may round differently.
_CONSTANT_RTOL = 3e-7
# Stored files rely on the next three numbers, so they must not change.
_DIGESTED_GRAPHS = 3  # the number of trial graphs whose values go into the short digest
# The most further trial graphs, which have one hub each, and the most links in all of those. More
# graphs tell more functions apart, but delay the start of a job.
_MAX_FURTHER_GRAPHS, _MAX_FURTHER_LINKS = 13, 2**22


class Fingerprints(NamedTuple):
    """What a job stores about its functions, by their names."""

    digests: dict[str, str]  # a built-in observable has its full name in place of a digest
    programs: dict[str, dict]  # for the user's functions only


def _trial_graphs(spec: Spec) -> Graphs:
    """Return the fixed graphs on which functions are evaluated.

    Link l joins node l + 1 to an earlier node, its parent. Three graphs have regular rules for the
    parents. In each further one, the first (2/3)**number of the links go to a hub at node 0, and
    the rest are scattered by Knuth's multiplicative hash. The nodes' numbers are then wrapped into
    the ensemble's range. Stored files rely on these exact rules.
    """
    link = np.arange(spec.links)
    parents = [link // 2, np.sqrt(link).astype(int), np.maximum(link - link**2 % 7, 0)]
    count = int(np.clip(_MAX_FURTHER_LINKS // spec.links, 1, _MAX_FURTHER_GRAPHS))
    for number in range(count):
        scattered = (link + number) * 2654435761 % 2**32 // 2**8 % (link + 1)
        parents.append(np.where(link < spec.links * 2**number // 3**number, 0, scattered))
    edges = np.stack([np.stack([link + 1, parent], axis=1) for parent in parents])
    if rows := spec.rows:
        edges = edges[..., ::-1] % np.array(spec.boxes) + np.array([0, rows])
    return spec.from_edges(edges % spec.nodes)


def _finite(array: np.ndarray) -> np.ndarray:
    """Flatten an array to floats, with fixed finite numbers in place of NaN and infinities."""
    return np.nan_to_num(np.ravel(array).astype(float), nan=np.pi, posinf=1e39, neginf=-1e39)


def _checksum(array: np.ndarray) -> float:
    """Return a weighted sum of the entries, for comparing arrays with a tolerance.

    An entry v counts as |v| + v / 2, which tells v from -v and is never negative. So rounding in
    the entries changes the sum only in proportion.
    """
    values = _finite(array)
    return float((np.abs(values) + values / 2) @ np.linspace(1, 2, len(values)))


def _constants(snapshot: Snapshot) -> list[float]:
    """Return a snapshot's constants as a list: short arrays in full, long ones as checksums."""
    found: list[float] = []
    for array in map(np.asarray, snapshot.constants):
        if array.size <= 256 and array.dtype.kind != "c":
            found += _finite(array).tolist()
        else:
            found.append(
                _checksum(array) if array.dtype.kind == "f" else zlib.crc32(array.tobytes())
            )
    return found


def of(functions: Mapping[str, Function], spec: Spec) -> Fingerprints:
    """Return the fingerprints of named functions, on trial graphs of the ensemble's size."""
    digests = {name: catalogue.label_of(f) for name, f in functions.items() if properties_of(f)}
    own, programs = {name: f for name, f in functions.items() if name not in digests}, {}
    measured = catalogue.measure(own.values(), _trial_graphs(spec)) if own else []
    for (name, function), values in zip(own.items(), measured, strict=True):
        rounded = (
            f"{value:.3g}" for value in values[:_DIGESTED_GRAPHS].astype(float).ravel()[:4096]
        )
        digests[name] = hashlib.sha256(" ".join(rounded).encode()).hexdigest()[:12]
        if isinstance(function, Snapshot):
            programs[name] = {
                "traced_by": [jax.__version__, function.kind.x64, _TRACING_VERSION],
                "formula": function.formula.digest[:16],
                "constants": _constants(function),
                "values": [_checksum(each) for each in values],
            }
    return Fingerprints(digests, programs)


def _are_close(first: list[float], second: list[float], rtol: float, atol: float = 0) -> bool:
    return len(first) == len(second) and np.allclose(first, second, rtol, atol)


def _is_same(name: str, old: dict, new: dict) -> bool:
    """Return whether two records describe the same function.

    The values must agree. If the traced operations are the same, so must the constants be. Other
    operations are excused only if `traced_by` differs, and then other constants give a warning.
    """
    if not _are_close(old["values"], new["values"], 1e-3, 1e-5):
        return False
    if old["formula"] == new["formula"]:
        return _are_close(old["constants"], new["constants"], _CONSTANT_RTOL)
    if old["traced_by"] == new["traced_by"]:
        return False
    if not _are_close(sorted({*old["constants"]}), sorted({*new["constants"]}), _CONSTANT_RTOL):
        warnings.warn(
            f"The job began under JAX {old['traced_by'][0]}, which traced the {mention(name)} "
            "with other constants. The function has the same values on trial graphs, so the job "
            "resumes. If you have changed it, begin a new job.",
            stacklevel=2,
        )
    return True


def change_note(name: str) -> str:
    """Return the phrase that tells the user that this function has changed."""
    return f"the {mention(name)}, or a value that it reads, has changed"


def changed(stored: Mapping, settings: Mapping) -> list[str]:
    """Return the names of the functions whose programs differ from the stored ones.

    Files from earlier releases hold no programs, and for those nothing is reported.
    """
    return [
        name or str(settings.get("observable"))
        for group in PROGRAMS
        for name, program in settings.get(group, {}).items()
        if name in stored.get(group, {}) and not _is_same(name, stored[group][name], program)
    ]
