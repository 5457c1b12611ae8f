"""The command dimensions, which prints the measured dimensions of trees beside the theory's."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

import math
from dataclasses import asdict
from typing import Literal

import jaxgraphs as jg
from jaxgraphs.cli.options import Seed, WeightsName, key_of, weights_of
from jaxgraphs.cli.reports import Output, formatted, table
from jaxgraphs.model import TREE_KINDS


def dimensions(
    *,
    ensemble: Literal[*TREE_KINDS] = "trees",  # type: ignore[valid-type]
    weights: WeightsName = "uniform",
    max_nodes: int = 2**18,
    effort: float = 1.0,
    max_time: float | None = None,
    seed: Seed = 0,
    output: Output = Output(),
) -> None:
    """Measure the Hausdorff and spectral dimensions of random trees.

    The Hausdorff dimension says how the mean distance grows with the tree's size.
    The spectral dimension says how a random walk's return probability decays.
    Each is printed beside the theory's value, with the range (window) of its fit.

    For example:

        jaxgraphs dimensions --weights growing:2.5 --max-nodes 16384

    Parameters
    ----------
    ensemble
        The kind of tree. Growing trees need --weights growing:BETA.
    max_nodes
        The number of nodes of the largest trees.
        For causal trees with weights that are not uniform, the default is lowered to 16384.
    effort
        A factor on the number of trees.
    max_time
        The seconds after which the job ends, with what it has so far and a warning.
    """
    from jaxgraphs.workflows.dimensions.measurement import phase_if_known, trees_near

    named = weights_of(weights)
    # The default size must not lift the limit that `dimensions` sets on slow tables.
    nodes = 64 if max_nodes == 2**18 else max(max_nodes, 64)
    given = named if ensemble == "trees" else trees_near(ensemble, nodes, named)
    output.check()
    found = jg.dimensions(
        key_of(seed),
        given,
        max_nodes=max_nodes,
        effort=effort,
        progress=not output.quiet,
        max_time=max_time,
    )
    phase = phase_if_known(given)
    predicted = {
        "hausdorff": phase.hausdorff if phase else math.nan,
        "spectral": phase.spectral_average if phase else math.nan,
        "spectral_from_eigenvalues": phase.spectral_average if phase else math.nan,
        "spectral_at_short_times": math.nan,
        "logarithmic_slope": math.nan,
    }
    data, rows, slopes = {}, [], []
    for name, expected in predicted.items():
        if (each := getattr(found, name)) is None:
            continue
        data[name] = asdict(each) | {"theory": expected}
        window = f"{each.scale} from {each.window[0]:.3g} to {each.window[1]:.3g}"
        rows.append(
            (
                name,
                formatted(each.value, 4),
                formatted(each.error, 2),
                formatted(expected, 4),
                window,
            )
        )
        slopes.append(
            f"Local slopes of {name}, from small scales to large: "
            + " ".join(formatted(value, 3) for value in each.local)
        )
    parts = [table(("dimension", "measured", "error", "theory", "window"), rows), *slopes]
    if found.hausdorff.value == math.inf:
        parts.insert(1, "The mean distance grows as logarithmic_slope times ln N, plus a constant.")
    output.report(data, parts, found.notes, lambda pages: pages.of_dimensions(found))
