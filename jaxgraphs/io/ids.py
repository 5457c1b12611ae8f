"""Number the nodes of an edge list, from the ids in its two columns of ends.

Ids that spell the same integer, such as 7 and 7.0, become one node. Ids that suggest a damaged
file are refused, unless the user asks for them to be taken as text.
"""

import itertools
import operator
import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Options
from jaxgraphs.io.tables import MISSING, NUMBER, Table

# Ways to spell an integer. 1.000 is left out, because it could mean a thousand.
_INTEGER = re.compile(r"[-+]?\d+([.,]0{1,2}|[.,]0{4,}|(\.\d+)?[eE]\+\d{1,2})?")
# A spreadsheet would run a name that begins like this as a formula. So `write` puts a ' before it,
# and `number_nodes` takes that off again.
FORMULA = re.compile(r"'*[=+@-]")


def _canonical_names(names: list[str], lines: np.ndarray, columns_given: bool) -> list[str]:
    """Return one spelling for each id, and refuse what suggests a stray row or a damaged id.

    `lines` holds the number of the line on which each id first appears. `columns_given` says that
    the user chose the columns, whose ids may then be fractions.
    """
    words = [index for index, name in enumerate(names) if not NUMBER.fullmatch(name)]
    # A few words among many numbers are likelier to be a stray header or note than nodes. Few means
    # under a tenth of the ids, and at most three or 1% of them, whichever is more.
    if words and len(words) <= max(3, len(names) // 100) and len(names) > 10 * len(words):
        raise InputError(
            f"line {lines[words[0]]}: the id {names[words[0]]!r} is text, and nearly all others "
            "are numbers. Mend or remove it, or keep it with --text-ids."
        )
    names = [unicodedata.normalize("NFC", name) for name in names]
    if words or all(re.fullmatch("0|[1-9][0-9]*", name) for name in names):
        return names
    values = [Decimal(name.replace(",", ".")) for name in names]
    spellings: dict[Decimal, str] = {}
    for name, value, line in zip(names, values, lines, strict=True):
        # An id with a leading zero, such as 007, keeps its spelling.
        whole = _INTEGER.fullmatch(name) and value == int(value) and not re.match(r"0\d", name)
        # Spreadsheets round a long id to the form 1.23E+11. It is refused if more than five of its
        # digits are left unwritten.
        if whole and "e" in name.lower() and value.as_tuple().exponent > 5:  # type: ignore[operator]
            raise InputError(
                f"line {line}: the id {name} has lost digits, as long numbers do in a "
                "spreadsheet. Save the ids as text."
            )
        spelling = str(int(value)) if whole else name
        if spellings.setdefault(value, spelling) != spelling:
            raise InputError(
                f"line {line}: {name!r} and {spellings[value]!r} could be one node or two. Spell "
                "them alike, or keep them apart with --text-ids."
            )
    fractions = sum(value != value.to_integral_value() for value in values)
    if fractions > len(values) / 2 and not columns_given:
        raise InputError(
            f"line {lines[0]}: the ends hold fractions, which look like weights. Choose other "
            "columns with --columns, or keep these with --text-ids."
        )
    return [spellings[value] for value in values]


def _check_comments(body: Table, names: list[str]) -> None:
    """Refuse a comment that could be a link between named nodes, such as "#physics,#maths".

    Above the first link, such a line counts as a comment unless some node is named like that.
    """
    if all(map(NUMBER.fullmatch, names)):
        return
    has_hashtags = any(name.startswith(("#", "%")) for name in names)
    for line, comment in body.comments:
        like_a_link = re.match(r"\s*[#%]\w", comment) and body.delimiter in comment.strip()
        if like_a_link and (has_hashtags or line > body.line_numbers[0]):
            raise InputError(
                f"line {line}: {comment[:60]!r} could be a comment or a link. Put a space after "
                "the mark of a comment, and quotes around a name that begins with one."
            )


def _note_look_alikes(names: list[str], notes: list[str]) -> None:
    """Note the first two names that differ only in case, spacing, Unicode form or a final dot."""
    seen: dict[str, str] = {}
    for name in names:
        folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(folded, name) != name:
            notes.append(
                f"Names that look alike, such as {seen[folded]!r} and {name!r}, were kept apart."
            )
            return


def number_nodes(
    body: Table, columns: tuple[int, ...], options: Options
) -> tuple[list[str], np.ndarray]:
    """Return the nodes' names, and each row's two ends as indices into them, or -1 if missing.

    `body` is the table without its titles and header, and `columns` are the indices of the two
    columns of ends. The array has the shape [rows, 2].
    """
    pairs = map(operator.itemgetter(*columns), body.rows)
    ends, distinct = pd.factorize(np.fromiter(itertools.chain.from_iterable(pairs), object))
    is_name = ~pd.Index(distinct, dtype=object).isin([""] if options.text_ids else MISSING)
    # Drop the missing values from the names, and number the rest without gaps.
    ends, names = np.where(is_name, is_name.cumsum() - 1, -1)[ends], distinct[is_name].tolist()
    # Plain integers, the usual case, need none of the checks below. One match tests them all.
    if re.fullmatch(r"(?:\0[1-9][0-9]*+|\x000)*+", "\0".join(["", *names])):
        return names, ends.reshape(-1, 2)
    if not options.text_ids:
        # Find the row in which each name first appears. `ends` is flat, with two entries a row, and
        # the slice leaves out the -1 of missing ends.
        first_rows = np.unique(ends, return_index=True)[1][-len(names) :] // 2
        lines = np.array(body.line_numbers)[first_rows]
        merged, distinct = pd.factorize(
            np.array(_canonical_names(names, lines, bool(options.columns)), object)
        )
        ends, names = np.append(merged, -1)[ends], distinct.tolist()  # index -1 stays -1
    _check_comments(body, names)
    _note_look_alikes(names, options.notes)
    names = [name[1:] if name[0] == "'" and FORMULA.match(name) else name for name in names]
    return names, ends.reshape(-1, 2)
