"""The ids in an edge list's two columns, as numbered nodes."""

import itertools
import operator
import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.detect.ends import Ends
from jaxgraphs.io.networks import Options
from jaxgraphs.io.tables import MISSING, NUMBER, Table

_WHOLE = re.compile(r"[-+]?\d+([.,]0{1,2}|[.,]0{4,}|(\.\d+)?[eE]\+\d{1,2})?")
FORMULA = re.compile(r"'*[=+@-]")  # a spreadsheet would run it, so it is written after a '


def _canonical(names: list[str], lines: np.ndarray, is_chosen: bool) -> list[str]:
    """Make 7 and 7.0 one node, and refuse what suggests a stray row or a damaged id."""
    words = [index for index, name in enumerate(names) if not NUMBER.fullmatch(name)]
    if words and len(words) <= max(3, len(names) // 100) and len(names) > 10 * len(words):
        raise InputError(
            f"line {lines[words[0]]}: the id {names[words[0]]!r} is text, and nearly all others "
            "are numbers. Mend or remove it, or keep it with --text-ids."
        )
    names = [unicodedata.normalize("NFC", name) for name in names]
    if words or all(name.isdigit() and (name[0] != "0" or name == "0") for name in names):
        return names
    values = [Decimal(name.replace(",", ".")) for name in names]
    spellings: dict[Decimal, str] = {}
    result = []
    for name, value, line in zip(names, values, lines, strict=True):
        whole = _WHOLE.fullmatch(name) and value == int(value) and not re.match(r"0\d", name)
        if whole and "e" in name.lower() and value.as_tuple().exponent > 5:  # type: ignore[operator]
            raise InputError(f"line {line}: the id {name} has lost digits. Save the ids as text.")
        result.append(str(int(value)) if whole else name)
        if spellings.setdefault(value, result[-1]) != result[-1]:
            raise InputError(
                f"line {line}: {name!r} and {spellings[value]!r} could be one node or two. Spell "
                "them alike, or keep them apart with --text-ids."
            )
    fractions = sum(value != value.to_integral_value() for value in values)
    if fractions > len(values) / 2 and not is_chosen:
        raise InputError(
            f"line {lines[0]}: the ends hold fractions, which look like weights. Choose other "
            "columns with --columns, or keep these with --text-ids."
        )
    return result


def _check_comments(table: Table, start: int, names: list[str]) -> None:
    """A line such as "#physics,#maths" is a comment only if no node is named like that."""
    if all(map(NUMBER.fullmatch, names)):
        return
    tagged = any(name.startswith(("#", "%")) for name in names)
    for line, comment in table.comments:
        like_a_link = re.match(r"\s*[#%]\w", comment) and table.delimiter in comment.strip()
        if like_a_link and (tagged or line > table.lines[start]):
            raise InputError(
                f"line {line}: {comment[:60]!r} could be a comment or a link. Put a space after "
                "the mark of a comment, and quotes around a name that begins with one."
            )


def _look_alikes(names: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(folded, name) != name:
            return [
                f"Names that look alike, such as {seen[folded]!r} and {name!r}, were kept apart."
            ]
    return []


def numbered(table: Table, found: Ends, options: Options) -> tuple[list[str], np.ndarray]:
    """The names, and each row's ends as places among them; -1 for a missing end."""
    pairs = map(operator.itemgetter(*found.columns), table.rows[found.start :])
    edges, distinct = pd.factorize(np.fromiter(itertools.chain.from_iterable(pairs), object))
    is_name = ~pd.Index(distinct, dtype=object).isin([""] if options.text_ids else MISSING)
    edges, names = np.where(is_name, is_name.cumsum() - 1, -1)[edges], distinct[is_name].tolist()
    if re.fullmatch(r"(?:\0[1-9][0-9]*+|\x000)*+", "\0".join(["", *names])):  # plain numbers
        return names, edges.reshape(-1, 2)
    if not options.text_ids:
        first_use = np.unique(edges, return_index=True)[1][-len(names) :] // 2
        lines = np.array(table.lines[found.start :])[first_use]
        places, distinct = pd.factorize(
            np.array(_canonical(names, lines, bool(options.columns)), object)
        )
        edges, names = np.append(places, -1)[edges], distinct.tolist()
    _check_comments(table, found.start, names)
    options.notes.extend(_look_alikes(names))
    names = [name[1:] if name[0] == "'" and FORMULA.match(name) else name for name in names]
    return names, edges.reshape(-1, 2)
