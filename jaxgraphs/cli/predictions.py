"""The commands that set measurements beside exact results."""

import math
from dataclasses import asdict
from pathlib import Path

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Model, Seed, WeightsName, key_of, weights_of
from jaxgraphs.cli.reports import Output, save_figure, shown, table


def theory(*, model: Model | None = None, output: Output | None = None) -> None:
    """Give the phase, the exponents and the exact degree distribution of some weights."""
    import numpy as np

    from jaxgraphs.model.ensemble import spec_of

    output, ensemble = output or Output(), (model or Model()).build()
    spec = spec_of(ensemble)
    output.check()
    data: dict[str, object] = {}
    curves = {}
    notes: list[str] = []
    try:
        phase = jg.theory.phase(ensemble)
        data = {"phase": phase.name} | asdict(phase)
        del data["name"], data["note"]
        notes += [phase.note] if phase.note else []
        data["cutoff"] = jg.theory.cutoff(ensemble, ensemble.nodes)
        if 2 < phase.beta < np.inf and spec.sides[0].weights.name.startswith("power"):
            data["critical_alpha"] = jg.theory.critical_alpha(phase.beta)
        largest = spec.log_weights.shape[1] - 1
        curves["limiting_degree_distribution"] = jg.theory.limiting_degree_distribution(
            ensemble, largest
        )
    except ValueError as error:
        if not spec.exact:
            raise
        notes.append(str(error))
    if spec.exact:
        data["log_partition_function"] = jg.theory.log_partition_function(ensemble)
        curves["degree_distribution"] = jg.theory.degree_distribution(ensemble)
    length = min(map(len, curves.values()))
    degrees = [n for n in (0, 1, 2, 3, 4, 5, *(10**power for power in range(1, 9))) if n < length]
    rows = [(n, *(shown(curve[n], 7) for curve in curves.values())) for n in degrees]
    labels = {
        "limiting_degree_distribution": "P_n in the limit",
        "degree_distribution": f"P_n at N = {ensemble.nodes}",
    }
    parts = [
        repr(ensemble),
        table(("quantity", "value"), ((name, shown(value, 8)) for name, value in data.items())),
        table(("degree", *map(labels.__getitem__, curves)), rows),
        *notes,
    ]
    named = {labels[name]: curve for name, curve in curves.items()}
    output.report(data | curves | {"notes": notes}, parts, [], lambda pages: pages.of_theory(named))


def dimensions(
    *,
    weights: WeightsName = "uniform",
    max_nodes: int = 2**18,
    effort: float = 1.0,
    seed: Seed = 0,
    output: Output | None = None,
) -> None:
    """Measure the Hausdorff and spectral dimensions of trees.

    Parameters
    ----------
    max_nodes
        The size of the largest trees.
    effort
        Scales the number of trees.
    """
    output, given = output or Output(), weights_of(weights)
    output.check()
    found = jg.dimensions(
        key_of(seed), given, max_nodes=max_nodes, effort=effort, progress=not output.quiet
    )
    try:
        phase = jg.theory.phase(given)
        hausdorff, spectral = phase.hausdorff, phase.spectral_average
    except ValueError:
        hausdorff = spectral = math.nan
    predicted = {"hausdorff": hausdorff, "spectral": spectral}
    predicted |= {"spectral_from_eigenvalues": spectral, "spectral_at_short_times": math.nan}
    data, rows, slopes = {}, [], []
    for name, expected in predicted.items():
        if (each := getattr(found, name)) is None:
            continue
        data[name] = asdict(each) | {"theory": expected}
        window = f"{each.scale} from {each.window[0]:.3g} to {each.window[1]:.3g}"
        rows.append((name, shown(each.value, 4), shown(each.error, 2), shown(expected, 4), window))
        slopes.append(f"Local {name}: " + " ".join(shown(value, 3) for value in each.local))
    parts = [table(("dimension", "measured", "error", "theory", "window"), rows), *slopes]
    output.report(data, parts, found.notes, lambda pages: pages.of_dimensions(found))


def reproduce(
    *,
    out: Path = Path("paper"),
    quick: bool = False,
    seed: Seed = 0,
    json: bool = False,
    quiet: bool = False,
) -> None:
    """Redraw the paper's figures from new runs, and write their data.

    Parameters
    ----------
    out
        A new or empty folder.
    quick
        Use small graphs, to see that it all works.
    json
        Print the summary as JSON.
    quiet
        Show no progress.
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
    atomic.check_writable(out / "trial")
    written = []
    with Progress(not quiet) as progress:
        for name, study in paper.STUDIES.items():
            progress.stage(name, 1, "figures")
            data = study(key, quick)
            atomic.write(out / f"{name}.csv", data.to_csv(index=False).encode())
            figure = getattr(figures, name)(data)
            for suffix in ("png", "pdf"):
                save_figure(figure, out / f"{name}.{suffix}")
            written.append(name)
            progress.advance(1)
    parts = [f"Wrote to {out}, each as .png, .pdf and .csv: {', '.join(written)}."]
    Output(json=json).report({"folder": str(out), "figures": written}, parts, [])


def check(*, seed: Seed = 0, json: bool = False) -> int:
    """Test exact laws on this machine's device, and compare and time its schedules.

    The exit status is 1 if a law fails, or if a kernel cannot run on a GPU that is present.

    Parameters
    ----------
    json
        Print the summary as JSON.
    """
    import jax

    from jaxgraphs.workflows.studies import device_check

    key, devices = key_of(seed), jax.local_devices()
    with device_check.on_the_device() as fallbacks:
        laws, rates = device_check.check_laws(key), device_check.measure_rates(key)
        schedules = device_check.compare_schedules(key)
    laws["schedules agree"] = all(each["agrees"] for each in schedules.values())
    laws_hold = all(laws.values())
    passed = laws_hold and not fallbacks
    device = f"{len(devices)} x {devices[0].device_kind}, JAX {jax.__version__}"
    parts = [
        device,
        table(
            ("law", "result"), ((name, "ok" if good else "FAILED") for name, good in laws.items())
        ),
        table(("rate", "value"), ((name, shown(rate, 3)) for name, rate in rates.items())),
        table(
            ("schedule", "ran as", "same graphs", "graft moves a second"),
            (
                (
                    name,
                    each["schedule"],
                    "yes" if each["agrees"] else "NO",
                    shown(each["moves a second"], 3),
                )
                for name, each in schedules.items()
            ),
        ),
    ]
    warnings = [] if laws_hold else ["An exact law fails on this device. Do not trust its results."]
    causes = fallbacks or [str(schedules["fused"].get("fallback", ""))]
    for cause in filter(None, causes):
        warnings.append(f"The fused kernel does not run here, since {cause}.")
    Output(json=json).report(
        {"device": device, "passed": passed, "laws": laws, "rates": rates, "schedules": schedules},
        parts,
        warnings,
    )
    return 0 if passed else 1
