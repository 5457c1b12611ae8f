"""What a command shows: tables or JSON on standard output, warnings on standard error, a plot."""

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
    from matplotlib.figure import Figure
    from rich.table import Table


def _plain(value: object) -> object:
    """Strict JSON has no NaN or infinity: they become null and "inf"."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def shown(value: object, digits: int = 6) -> str:
    value = _plain(value)
    return (
        "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    )


def with_error(value: float, error: float) -> str:
    """Both to the second digit of the error, so that it is never rounded to zero."""
    places = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 6
    return f"{value:.{places}f} +- {error:.{places}f}"


def schedule_line(attributes: dict) -> str:
    cause = f", since {attributes['fallback']}" if attributes.get("fallback") else ""
    return f"schedule: {attributes.get('schedule', 'not recorded')}{cause}"


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, heading in enumerate(headings):
        result.add_column(heading, justify="right" if column else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(shown(cell)) for cell in row))
    return result


@Parameter(name="*", group="Output")
@dataclass(kw_only=True)
class Output:
    """
    Parameters
    ----------
    json
        Print the summary as JSON.
    plot
        Draw the result in this .png, .pdf or .svg file.
    quiet
        Show no progress.
    """

    json: bool = False
    plot: Path | None = None
    quiet: bool = False

    def check(self, out: Path | None = None, resume: bool = False) -> None:
        """Before any work. A resumed job may redraw its plot."""
        if self.plot is None:
            return
        from jaxgraphs.io.storage import atomic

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
        """`page` is given the module of pages, and returns the figure."""
        try:
            self._print(data | {"warnings": warnings}, parts)
        finally:  # a closed pipe must not cost the warnings or the plot
            for warning in warnings:
                print(f"warning: {warning}", file=sys.stderr)
            if self.plot is not None and page is not None:
                from jaxgraphs.plot import pages

                save_figure(page(pages), self.plot)

    def _print(self, data: dict, parts: Sequence[object]) -> None:
        if self.json:
            print(json.dumps(_plain(data), indent=2))
            return
        from rich.console import Console

        width = None if sys.stdout.isatty() else 140
        console = Console(markup=False, highlight=False, emoji=False, width=width)
        for part in parts:
            console.print(part, soft_wrap=isinstance(part, str))


def save_figure(figure: "Figure", path: Path) -> None:
    from jaxgraphs.io.storage import atomic

    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    atomic.write(atomic.as_path(path), content.getvalue())
