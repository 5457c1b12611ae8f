"""Bring the state that an earlier release stored to the present format.

Each function takes the named arrays of one kind of checkpoint, and returns them as the present
records store them. It recognises an older state by the arrays that it lacks, and leaves a present
one alone. No algorithm needs to know of older formats. docs/file-format.md lists the differences.
"""

import re

import numpy as np

from jaxgraphs.base.types import Stored
from jaxgraphs.chains import starts
from jaxgraphs.model.spec import Spec


def of_pilot(spec: Spec, stored: Stored) -> Stored:
    """Drop a pilot run that began from other starts than a present one would, so that it reruns.

    The earliest pilots had a single start. Later ones lacked the starts that climbs find.
    """
    lacks_climbs = "pilot_climbs" not in stored and (
        spec.has_extra_weights or spec.degrees_are_fixed
    )
    return {} if lacks_climbs or "pilot_steady" not in stored else stored


def of_fit(spec: Spec, stored: Stored) -> Stored:
    """Name the starts of a fit's chains, and fill in the burn-in that was once fixed."""
    if "starts" in stored:
        return stored
    names = starts.names(spec, "auto")
    if names and not stored.get("has_climbs"):
        names = list(starts.by_degrees(spec))
    return {"settling": 40} | stored | {"starts": "\n".join(names)}


def of_search(stored: Stored) -> Stored:
    """Put a search of format 1 or 2 into one window that holds all the bins.

    It keeps its transition counts. Its moves differed from the present ones, so the stage that was
    under way ends, and is dropped if it had not begun.
    """
    if "report_edges" not in stored or "window_first" in stored:
        return stored
    stage, bins = stored.get("stage", 0), len(stored["ladder_logs"])
    if not np.any(stored.get(f"visits_{stage}", 0)):
        stored = {name: each for name, each in stored.items() if not name.endswith(f"_{stage}")}
    cells = {
        f"cells{match[1]}": np.arange(len(stored[name]))
        for name in stored
        if (match := re.fullmatch(r"bias(\d*_\d+)", name))
    }
    window: Stored = {"window_first": np.array([0]), "window_last": np.array([bins - 1])}
    window |= {"seats": np.zeros(len(stored["edges"]), int), "left": 0}
    if "farthest" in stored:  # it was negative until a chain had been in the typical bin
        was_typical = stored["farthest"] >= 0
        window |= {"nearest": np.where(was_typical, 0, 2**30), "travelled": was_typical}
    return stored | cells | window
