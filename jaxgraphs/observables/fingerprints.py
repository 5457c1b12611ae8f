"""What a job stores of a user's functions, so that it resumes only with the same ones.

Each function has a short digest of its values on three fixed graphs, as in every file format.
It also has a record of its traced program, of its constants, and of its values on further graphs.
Another version of JAX traces the same function differently, and then the values decide.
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
from jaxgraphs.observables.entries import Function, facts_of
from jaxgraphs.observables.snapshots import Snapshot

# The settings that hold records of programs. `changed` compares them, with a tolerance.
PROGRAMS = ("programs", "term_programs")
# Raise it whenever a change to this package alters the digest of an unchanged function.
_TRACING = 1
_LAST_BITS = 3e-7  # of a float32 constant, which another machine may round differently
_DIGESTED = 3  # the number of trial graphs whose values go into the short digest
_FURTHER, _MOST_LINKS = 13, 2**22  # at most: further trial graphs with one hub, and all their links


class Fingerprints(NamedTuple):
    digests: dict[str, str]  # for one of our observables, its name
    programs: dict[str, dict]


def _trial_graphs(spec: Spec) -> Graphs:
    """Link l joins node l + 1 to an earlier node. Stored files rely on these exact rules."""
    link = np.arange(spec.links)
    parents = [link // 2, np.sqrt(link).astype(int), np.maximum(link - link**2 % 7, 0)]
    count = int(np.clip(_MOST_LINKS // spec.links, 1, _FURTHER))
    for number in range(count):
        scattered = (link + number) * 2654435761 % 2**32 // 2**8 % (link + 1)
        parents.append(np.where(link < spec.links * 2**number // 3**number, 0, scattered))
    edges = np.stack([np.stack([link + 1, parent], axis=1) for parent in parents])
    if rows := spec.rows:
        edges = edges[..., ::-1] % np.array(spec.boxes) + np.array([0, rows])
    return spec.from_edges(edges % spec.nodes)


def _finite(array: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.ravel(array).astype(float), nan=np.pi, posinf=1e39, neginf=-1e39)


def _checksum(array: np.ndarray) -> float:
    """A sum of positive terms, so that rounding in the entries changes it only in proportion."""
    values = _finite(array)
    return float((np.abs(values) + values / 2) @ np.linspace(1, 2, len(values)))


def _constants(snapshot: Snapshot) -> list[float]:
    """A short vector in full, and a long array as one number."""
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
    digests = {name: catalogue.label_of(f) for name, f in functions.items() if facts_of(f)}
    own, programs = {name: f for name, f in functions.items() if name not in digests}, {}
    measured = catalogue.measure(own.values(), _trial_graphs(spec)) if own else []
    for (name, function), values in zip(own.items(), measured, strict=True):
        rounded = (f"{value:.3g}" for value in values[:_DIGESTED].astype(float).ravel()[:4096])
        digests[name] = hashlib.sha256(" ".join(rounded).encode()).hexdigest()[:12]
        if isinstance(function, Snapshot):
            programs[name] = {
                "traced_by": [jax.__version__, function.kind.x64, _TRACING],
                "formula": function.formula.digest[:16],
                "constants": _constants(function),
                "values": [_checksum(each) for each in values],
            }
    return Fingerprints(digests, programs)


def _are_close(first: list[float], second: list[float], rtol: float, atol: float = 0) -> bool:
    return len(first) == len(second) and np.allclose(first, second, rtol, atol)


def _is_same(name: str, old: dict, new: dict) -> bool:
    if not _are_close(old["values"], new["values"], 1e-3, 1e-5):
        return False
    if old["formula"] == new["formula"]:
        return _are_close(old["constants"], new["constants"], _LAST_BITS)
    if old["traced_by"] == new["traced_by"]:
        return False
    if not _are_close(sorted({*old["constants"]}), sorted({*new["constants"]}), _LAST_BITS):
        warnings.warn(
            f"The job began under JAX {old['traced_by'][0]}, which traced the function {name} with "
            "other constants. It has the same values on trial graphs, so the job resumes. If you "
            "have changed the function, begin a new job.",
            stacklevel=2,
        )
    return True


def change_note(name: str) -> str:
    return f"the function {name}, or a value that it reads, has changed"


def changed(stored: Mapping, settings: Mapping) -> list[str]:
    """The names of the functions whose programs differ. Earlier releases stored no programs."""
    return [
        name or str(settings.get("observable"))
        for group in PROGRAMS
        for name, program in settings.get(group, {}).items()
        if name in stored.get(group, {}) and not _is_same(name, stored[group][name], program)
    ]
