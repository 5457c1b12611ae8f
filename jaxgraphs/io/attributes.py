"""Turn the values of the nodes' attributes into arrays, one for each attribute.

Numbers stay numbers, and anything else goes into an array of objects. A missing value is NaN among
numbers, and None among objects.
"""

import numbers
import re
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxgraphs.io.tables import MISSING, NUMBER

# A code such as 007 is not a number, and 1,234 could be either of two numbers.
_DOUBTFUL = re.compile(r"0\d+|[-+]?[1-9]\d{0,2},\d{3}")
_WORDS = {"true": True, "false": False, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}


def as_objects(values: Iterable[object]) -> np.ndarray:
    """Return the values as an array of Python objects, with None for each kind of missing value."""
    array = np.fromiter(values.tolist() if isinstance(values, np.ndarray) else values, object)
    array[pd.isna(array)] = None
    return array


def as_array(values: Iterable[object]) -> np.ndarray:
    """Return one attribute's values as booleans, integers, floats or objects."""
    array = as_objects(values)
    is_missing = pd.isna(array)
    present = array[~is_missing]
    kinds = set(map(type, present))
    if not all(issubclass(kind, numbers.Real | np.bool_) for kind in kinds):
        return array
    if any(isinstance(each, int | np.integer) and abs(int(each)) > 2**53 for each in present):
        return array  # a float would round these, and an int64 may not hold them
    return array.astype(float) if is_missing.any() else np.array(array.tolist())


def _number(cell: str) -> float | None:
    """Return the number or the truth value that a cell spells, or None."""
    if re.fullmatch(r"[-+]?\d{1,30}", cell):
        return int(cell)
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else _WORDS.get(cell.lower())


def from_text(cells: Sequence[str | None], missing: Container[str] = MISSING) -> np.ndarray:
    """Return cells as numbers if all of them spell one, and otherwise as text."""
    cells = [None if cell is None or cell.strip() in missing else cell.strip() for cell in cells]
    spelled = {cell: _number(cell) for cell in set(cells) if cell is not None}
    if None in spelled.values() or any(map(_DOUBTFUL.fullmatch, spelled)):
        return as_array(cells)
    return as_array(None if cell is None else spelled[cell] for cell in cells)


def by_key(records: Sequence[Mapping]) -> dict[str, list]:
    """Regroup a dictionary for each node into a list for each key, with None for gaps."""
    keys = dict.fromkeys(key for record in records for key in record)
    return {str(key): [record.get(key) for record in records] for key in keys}


def from_records(records: Sequence[Mapping]) -> dict[str, np.ndarray]:
    """Return the attributes of nodes that each have a dictionary of Python values."""
    return {key: as_array(values) for key, values in by_key(records).items()}
