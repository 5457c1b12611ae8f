"""The command reproduce, which redraws the figures of Burda, Correia and Krzywicki (2001)."""

import time
from pathlib import Path

from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Seed, key_of
from jaxgraphs.cli.reports import Output, save_figure


def reproduce(
    *,
    out: Path = Path("paper"),
    quick: bool = False,
    seed: Seed = 0,
    max_time: float | None = None,
    json: bool = False,
    quiet: bool = False,
) -> None:
    """Redraw the figures of Burda, Correia and Krzywicki (2001) from new runs.

    Each figure is written as .png and .pdf, and its data as .csv.

    For example:

        jaxgraphs reproduce --quick --out figures

    Parameters
    ----------
    out
        A new or empty folder for the files.
    quick
        Use small graphs, to see that it all works.
    max_time
        The seconds after which no further figure is begun.
    json
        Print the list of figures as JSON.
    quiet
        Show no progress on standard error.
    """
    from jaxgraphs.chains.job import Job, deadline_of
    from jaxgraphs.io import atomic
    from jaxgraphs.plot import paper as figures
    from jaxgraphs.workflows.studies import paper

    key, deadline, written, notes = key_of(seed), deadline_of(max_time), list[str](), []
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Choose another --out.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {out}: {error.strerror}. Choose another --out.") from None
    # Test the folder before the long runs. No file of this name is left behind.
    atomic.check_writable(out / "trial")
    with Job(progress=not quiet) as job:
        for name, study in paper.STUDIES.items():
            if time.monotonic() > deadline:
                notes.append(job.cut_short(f"before the figure {name}").message)
                break
            job.progress.stage(name, 1, "figures")
            data = study(key, quick)
            atomic.write(out / f"{name}.csv", data.to_csv(index=False).encode())
            figure = getattr(figures, name)(data)
            for suffix in ("png", "pdf"):
                save_figure(figure, out / f"{name}.{suffix}")
            job.progress.advance(1)
            written.append(name)
    parts = [f"Wrote to {out}, each as .png, .pdf and .csv: {', '.join(written) or 'nothing'}."]
    Output(json=json).report({"folder": str(out), "figures": written}, parts, notes)
