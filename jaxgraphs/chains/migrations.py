"""Bring the state that an earlier release stored to the present format.

Each function takes the named arrays of one kind of checkpoint, and returns them as the present
records store them. It recognises an older state by the arrays that it lacks, and leaves a present
one alone. No algorithm needs to know of older formats. docs/file-format.md lists the differences.
"""

import contextlib
import json
import re
from pathlib import Path

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Stored
from jaxgraphs.chains import starts
from jaxgraphs.io import atomic
from jaxgraphs.io.storage import results
from jaxgraphs.io.storage.checkpoints import Checkpoint
from jaxgraphs.model.spec import Spec

# The setting that marks the present defaults of `sample` and `scan`. A job that was stored without
# it runs Metropolis on Erdős-Rényi graphs too, and takes the length of its pilot as its burn-in.
REVISION = {"revision": 2}


def is_legacy(out: FilePath | None, resume: bool) -> bool:
    """Return whether the job to be resumed lacks `REVISION`, and so keeps the earlier defaults."""
    if out is None or not resume:
        return False
    with contextlib.suppress(InputError):  # there is nothing to resume, or `Job` reports the fault
        if (checkpoint := Checkpoint(Path(f"{out}.checkpoint"))).exists():
            return "revision" not in checkpoint.load_state(("edges", "degrees"))[1]["settings"]
        attributes = results.read_dataset(atomic.as_path(out)).attrs
        return "revision" not in json.loads(attributes.get("settings", "{}"))
    return False


def of_pilot(spec: Spec, stored: Stored) -> Stored:
    """Drop a pilot run that began from other starts than a present one would, so that it reruns.

    The earliest pilots had a single start, and did not store "pilot_steady". Later ones lacked the
    starts that `climbs` finds by maximising each term, and did not store "pilot_climbs". That
    matters only for the ensembles that have such starts.
    """
    lacks_climbs = "pilot_climbs" not in stored and (
        spec.has_extra_weights or spec.degrees_are_fixed
    )
    return {} if lacks_climbs or "pilot_steady" not in stored else stored


def of_fit(spec: Spec, stored: Stored) -> Stored:
    """Add two entries that older checkpoints of `fit_weights` lack.

    "starts" names the graphs from which the chains began, one on each line. "settling" is the
    burn-in of the fit's final check, in iterations. It used to be always 40.
    """
    if "starts" in stored:
        return stored
    # The chains took the present default starts if "has_climbs" is stored. Before that, they took
    # only the starts that differ in their degrees.
    names = starts.names(spec, "auto")
    if names and not stored.get("has_climbs"):
        names = list(starts.by_degrees(spec))
    return {"settling": 40} | stored | {"starts": "\n".join(names)}


def of_search(stored: Stored) -> Stored:
    """Put a search of `rare` in format 1 or 2, which had no windows, into one window of all bins.

    Its transition counts stay valid, since any reversible move obeys detailed balance. But counts
    from its moves and from the present ones must not be summed, so the stage at which it stopped
    gets no more sweeps. `rare/state.py` describes the stored arrays.
    """
    is_in_production, has_windows = "report_edges" in stored, "window_first" in stored
    if has_windows or not is_in_production:
        return stored
    # The arrays of stage 7, say, have names that end in "_7". An empty stage is dropped.
    stage, bins = stored.get("stage", 0), len(stored["ladder_logs"])  # the log density of states
    if not np.any(stored.get(f"visits_{stage}", 0)):
        stored = {name: each for name, each in stored.items() if not name.endswith(f"_{stage}")}
    # Counts are now kept for each cell, which is a bin of one window, and here cells are bins. The
    # bias of stage 7 is "bias_7". A sweep may have a second part with other moves, whose counts are
    # kept apart, under "bias1_7".
    added: Stored = {
        f"cells{match[1]}": np.arange(len(stored[name]))
        for name in stored
        if (match := re.fullmatch(r"bias(\d*_\d+)", name))
    }
    added |= {
        "window_first": np.array([0]),
        "window_last": np.array([bins - 1]),
        "seats": np.zeros(len(stored["edges"]), int),  # the window of each chain's graph
        "left": 0,  # the sweeps that remain in the stage
    }
    # The counter of round trips has two new arrays. Its "farthest" was negative until a chain had
    # been in the typical bin. A "nearest" of 2**30 says that the chain has been nowhere yet.
    if "farthest" in stored:
        was_typical = stored["farthest"] >= 0
        added |= {"nearest": np.where(was_typical, 0, 2**30), "travelled": was_typical}
    return stored | added
