"""Say where a law ends, and warn if graphs are known to lie beyond its ends.

A tail ends when the chains find no new value, which does not prove that there is none. So the
observable is also measured on extreme graphs that are built directly, such as the star and the
path. An observable with noise is measured with the least and with the greatest noise. If the
degrees or the network are fixed, only a typical graph is at hand, so only the noise is extreme.
"""

import contextlib

import numpy as np
import xarray as xr

from jaxgraphs.base.errors import InputError
from jaxgraphs.chains import starts
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.noise import with_words
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import reads_noise
from jaxgraphs.rare.output_bins import Law
from jaxgraphs.rare.request import Request

_ROUNDING = 1e-4  # relative: real values that are closer than this count as one


def _known_values(request: Request, typical_edges: np.ndarray) -> np.ndarray:
    """Return the observable on extreme graphs of the ensemble, with extreme noise if it has any."""
    spec, edges = request.spec, typical_edges[:1]
    if request.network is None and request.keep_degrees is None:
        with contextlib.suppress(InputError):  # no graph could be built
            edges = np.stack(list(starts.by_degrees(spec).values()))
    graphs = spec.from_edges(np.concatenate([edges, edges]))
    if reads_noise(request.function):
        words = np.repeat(np.array([0, 2**32 - 1], np.uint32), len(edges))
        graphs = with_words(graphs, np.tile(words[:, None], spec.nodes + spec.links))
    (values,) = catalogue.measure([request.function], graphs)
    return values[np.isfinite(values)].astype(float)


def describe(
    request: Request, law: xr.Dataset, extremes: np.ndarray, typical_edges: np.ndarray, remedy: str
) -> tuple[dict, list[Diagnostic]]:
    """Return the attributes that say where the `law` ends, and any warnings about its ends.

    `extremes` are the least and the greatest value that exploring saw.
    """
    query, name, seen = request.query, request.name, np.append(extremes, law["example_value"])
    explored = np.array([np.nanmin(seen), np.nanmax(seen)])
    if not isinstance(query, Law):
        return {"explored": explored}, []
    ends = [max(explored[0], law["lower"][0].item()), min(explored[1], law["upper"][-1].item())]
    whole = not (seen % 1).any()
    first, last = (np.ceil(ends[0]), np.floor(ends[1])) if whole else ends
    remark = (
        f"This law covers {name} from {first:.6g} to {last:.6g}. Values outside that range "
        "were not explored, and may be possible."
    )
    notes, known = [], None
    for end, side, word in ((0, -1, "below"), (-1, 1, "above")):
        # With `down_to`, the law was ended on purpose if it is deep enough or omits values seen.
        is_cut = query.down_to is not None and (
            law["log10_probability"][end] < query.down_to or ends[end] != explored[end]
        )
        if np.isfinite(query.limit(side)) or is_cut:
            continue
        known = _known_values(request, typical_edges) if known is None else known
        farthest = known.max(initial=-np.inf) if side > 0 else known.min(initial=np.inf)
        if side * (farthest - explored[end]) > min(
            _ROUNDING * abs(explored[end]), 0.5 if whole else np.inf
        ):
            message = (
                f"The search did not explore {name} {word} {explored[end]:.6g}, though "
                f"{farthest:.6g} is possible. The probabilities within the law are right only if "
                f"those values are rare. {remedy}, or end the law with "
                f"{'low' if side < 0 else 'high'} or down_to."
            )
            notes.append(Diagnostic("not-reached", message))
    return {"explored": explored, "unexplored": remark}, notes
