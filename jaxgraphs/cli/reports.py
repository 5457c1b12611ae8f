"""The output of the commands.

Tables or JSON go to standard output, warnings go to standard error, and a plot goes to a file.
"""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from cyclopts import Parameter

from jaxgraphs.base.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure
    from rich.table import Table


def _for_json(value: object) -> object:
    """Return the value in plain Python types.

    Strict JSON has no NaN or infinity, so they become null and "inf".
    """
    if isinstance(value, dict):
        return {name: _for_json(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        return _for_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def formatted(value: object, digits: int = 6) -> str:
    """Return the text of a table's cell: a float to so many `digits`, and "-" for NaN or None."""
    value = _for_json(value)
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def with_error(value: float, error: float) -> str:
    """Return "value +- error" to the error's second digit, so that it is never rounded to zero.

    If the error is zero or unknown, return the value alone.
    """
    if not 0 < error < math.inf:
        return formatted(value)
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} +- {error:.{places}f}"


def with_errors(values: "xr.DataArray", errors: "xr.DataArray") -> list[str]:
    """Return `with_error` of each entry, in a flat list."""
    return list(map(with_error, values.values.ravel().tolist(), errors.values.ravel().tolist()))


def schedule_line(attributes: dict) -> str:
    """Return the line that names the schedule that ran, and the cause of any fallback.

    The schedule is the way in which the chains were run, such as a fused kernel or plain JAX. A
    fallback is the use of a slower one than was tried first. `attributes` are those of the result.
    """
    cause = f", since {attributes['fallback']}" if attributes.get("fallback") else ""
    return f"schedule: {attributes.get('schedule', 'not recorded')}{cause}"


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> "Table":
    """Return a table for the terminal. Its first column is aligned left, and the others right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, heading in enumerate(headings):
        result.add_column(heading, justify="right" if column else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(formatted(cell)) for cell in row))
    return result


def comparison(found: "xr.Dataset", has_null: bool) -> tuple[dict, list[object]]:
    """Return a network's observables among null graphs, as data and as a table with its note.

    `found` is the table of `analyze` or the check of `infer`. Null graphs are the random graphs
    with which the network is compared. Without `has_null`, the table shows only the network's
    values.
    """
    rows = found.drop_vars("null_values").to_dataframe().to_dict("index")
    cells = []
    for name, row in rows.items():
        value = formatted(row["value"]) + (f" +- {row['error']:.2g}" if row["error"] > 0 else "")
        if row["log10_p_error"] < math.inf:  # from the rare-event sampler
            p = f"10^({with_error(row['log10_p'], row['log10_p_error'])})"
        else:
            p = ("< " if row["p_is_bound"] else "") + formatted(row["p"], 2)
        null = (row["null_mean"], formatted(row["null_spread"], 3), formatted(row["z"], 3), p)
        cells.append((name, value, *null) if has_null else (name, value))
    headings = ("observable", "value", "null mean", "spread", "z", "p")
    return rows, [table(headings if has_null else headings[:2], cells), *found.attrs.values()]


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Output:
    """The options that choose how a result is shown.

    Parameters
    ----------
    json
        Print the result as JSON, in which NaN is null and infinity is "inf".
    plot
        Draw the result on one page, in this .png, .pdf or .svg file.
    quiet
        Show no progress on standard error.
    """

    json: bool = False
    plot: Path | None = None
    quiet: bool = False

    def check(self, out: Path | None = None, resume: bool = False) -> None:
        """Refuse a bad --plot before any work is done. A resumed job may overwrite its plot.

        `out` and `resume` are the values of --out and --resume.
        """
        if self.plot is None:
            return
        from jaxgraphs.io import atomic

        if self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"--plot must end in .png, .pdf or .svg, and {self.plot} does not.")
        if out is not None and out.resolve() == self.plot.resolve():
            raise InputError("--plot and --out name the same file. Give each its own.")
        atomic.check_writable(self.plot, overwrite=resume)

    def report(
        self,
        data: dict,
        parts: Sequence[object],
        warnings: list[str],
        page: "Callable[[ModuleType], Figure] | None" = None,
    ) -> None:
        """Print the result and its warnings, and save its plot if one was asked for.

        Args:
            data: what --json prints.
            parts: the lines and tables that are printed otherwise.
            warnings: messages for standard error. They are added to the JSON too.
            page: a function that takes the module `plot.pages` and returns the figure. This way
                matplotlib is imported only for a plot.
        """
        try:
            if self.json:
                print(json.dumps(_for_json(data | {"warnings": warnings}), indent=2))
            else:
                from rich.console import Console

                width = None if sys.stdout.isatty() else 140  # a log has no width of its own
                console = Console(markup=False, highlight=False, emoji=False, width=width)
                for part in parts:
                    console.print(part, soft_wrap=isinstance(part, str))
        finally:  # a closed pipe must not cost the warnings or the plot
            for warning in warnings:
                print(f"warning: {warning}", file=sys.stderr)
            if self.plot is not None and page is not None:
                from jaxgraphs.plot import pages

                save_figure(page(pages), self.plot)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure atomically, in the format that the file's suffix names."""
    from jaxgraphs.io import atomic

    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    atomic.write(atomic.as_path(path), content.getvalue())
