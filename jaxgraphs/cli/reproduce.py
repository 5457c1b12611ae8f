"""The command reproduce, which redraws the figures of Burda, Correia and Krzywicki (2001)."""

from pathlib import Path

from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Seed, key_of
from jaxgraphs.cli.reports import Output, save_figure


def reproduce(
    *,
    out: Path = Path("paper"),
    quick: bool = False,
    seed: Seed = 0,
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
    json
        Print the list of figures as JSON.
    quiet
        Show no progress on standard error.
    """
    from jaxgraphs.chains.progress import Progress
    from jaxgraphs.io.storage import atomic
    from jaxgraphs.plot import paper as figures
    from jaxgraphs.workflows.studies import paper

    key = key_of(seed)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Choose another --out.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {out}: {error.strerror}. Choose another --out.") from None
    # Test the folder before the long runs. No file of this name is left behind.
    atomic.check_writable(out / "trial")
    with Progress(not quiet) as progress:
        for name, study in paper.STUDIES.items():
            progress.stage(name, 1, "figures")
            data = study(key, quick)
            atomic.write(out / f"{name}.csv", data.to_csv(index=False).encode())
            figure = getattr(figures, name)(data)
            for suffix in ("png", "pdf"):
                save_figure(figure, out / f"{name}.{suffix}")
            progress.advance(1)
    parts = [f"Wrote to {out}, each as .png, .pdf and .csv: {', '.join(paper.STUDIES)}."]
    Output(json=json).report({"folder": str(out), "figures": list(paper.STUDIES)}, parts, [])
