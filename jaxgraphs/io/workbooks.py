"""Turn one sheet of a workbook into the text of a table, with the library calamine.

It reads Excel's .xlsx, .xlsb and .xls, and OpenDocument's .ods.
"""

import csv
import datetime
import io

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import files

SIGNATURES = (files.ZIP, b"\xd0\xcf\x11\xe0")  # how workbooks begin
LINK_SHEETS = ("edges", "links")  # the usual names of the sheet that holds a network


def _cell(value: object) -> str:
    """Return a cell as text. A workbook stores every number as a float, so 7.0 is written as 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def as_text(content: bytes, part: str | None, usual: tuple[str, ...], notes: list[str]) -> str:
    """Return the sheet named `part`, or else the only one with cells, separated by tabs.

    Among several sheets, one with a `usual` name is taken without being asked for.
    """
    from python_calamine import CalamineWorkbook

    has_merges = b"opendocument" not in content[:200]  # calamine cannot list those of an .ods
    with files.damage("workbook", "If it is a zip archive, unpack it. Otherwise save it as CSV."):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: workbook.get_sheet_by_name(name, load_merged_cells=has_merges)
            for name in workbook.sheet_names
        }
    filled = [name for name, sheet in sheets.items() if sheet.height]
    expected = [name for name in filled if name.strip().lower() in usual]
    if part is None and len(expected) == 1:
        part = expected[0]
    if part is None and len(filled) > 1 and usual != LINK_SHEETS:  # --part is not for this file
        remedy = f"Name the right one {usual[0]}." if usual else "Keep only one."
        raise InputError(f"it has the sheets {', '.join(filled)}. {remedy}")
    name = files.choose_part(filled, part, "sheet", notes)
    # Empty rows at the top are kept, so that a line in a message is the sheet's row.
    rows = sheets[name].to_python(skip_empty_area=False)
    # A cell that is merged down a column stands in each of its rows.
    for (top, left), (bottom, right) in sheets[name].merged_cell_ranges if has_merges else ():
        for row in rows[top + 1 : bottom + 1] if left == right < len(rows[0]) else ():
            row[left] = rows[top][left]
    first = sheets[name].start[1]  # type: ignore[index]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows(map(_cell, row[first:]) for row in rows)
    return text.getvalue()
