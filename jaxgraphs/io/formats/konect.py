"""What KONECT's edge lists declare, and their removals of links."""

import re

import numpy as np

from jaxgraphs.io.networks import Options, two_readings
from jaxgraphs.io.tables import NUMBER, Table


def declared(comments: list[tuple[int, str]]) -> list[str]:
    """The words of the first line, such as sym and positive; none if the file is not KONECT's."""
    words = re.findall(r"%|\w+", comments[0][1].lower()) if comments else []
    return words[1:] if words[:2] in (["%", "sym"], ["%", "asym"], ["%", "bip"]) else []


def remaining(table: Table, rows: list[list[str]], options: Options) -> np.ndarray | None:
    """Which rows are links at the end, where KONECT's -1 takes away a link that +1 added."""
    words = declared(table.comments)
    changes = {"".join(row[2:3]) for row in rows[:1000]}
    is_dynamic = not {"dynamic", "unweighted", "positive"}.isdisjoint(words) or (
        not words and len(rows[0]) == 4 and "+1" in changes
    )
    if not is_dynamic or not any(row[2:3] == ["-1"] for row in rows):
        return None
    timed = all(len(row) > 3 and NUMBER.fullmatch(row[3]) for row in rows)
    order = np.argsort(
        [float(row[3].replace(",", ".")) if timed else 0 for row in rows], stable=True
    )
    present: dict[tuple[str, ...], list[int]] = {}
    for index in order.tolist():
        pair = rows[index][:2] if words[:1] in (["asym"], ["bip"]) else sorted(rows[index][:2])
        copies = present.setdefault(tuple(pair), [])
        if rows[index][2:3] != ["-1"]:
            copies.append(index)
        elif copies or words:
            del copies[-1:]
        else:
            return None  # a negative link
    if not words:
        if options.columns:
            return None
        raise two_readings(
            "each -1 follows a +1 for the same link",
            ("KONECT's removal of that link", "the file a first line % sym dynamic"),
            ("a sign", "--columns 1,2"),
        )
    options.notes.append("KONECT's removals were applied: these are the links that are left.")
    return np.isin(np.arange(len(rows)), [index for copies in present.values() for index in copies])
