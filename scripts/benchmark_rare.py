"""Searches for rare graphs beside one walk over the whole range. About 6 minutes on two cores."""

import os
import subprocess
import sys
import tempfile

from harness import ROOT, checkout, main, report

WITHOUT_WINDOWS = "1101498"  # the last commit whose chains each walked the whole range
SEARCHES = {
    "the star, N = 50": "probability(key, jg.Trees(50), 'mean_distance', at_most=1.96)",
    "the path, N = 50": "probability(key, jg.Trees(50), 'mean_distance', at_least=17)",
    "the star, N = 100": (
        "probability(key, jg.Trees(100), 'mean_distance', at_most=1.98, error=0.15)"
    ),
    "leaves": "distribution(key, jg.Trees(200), 'leaves', error=0.15)",
    "diameter": "distribution(key, jg.Trees(100), 'diameter', effort=0.4)",
    "maximum degree": "distribution(key, jg.Trees(256, growing), 'max_degree', low=3, error=0.15)",
    "largest component": (
        "distribution(key, jg.SimpleGraphs(100, 110), 'largest_component', low=12, effort=0.3, "
        "error=0.2)"
    ),
}
_TIMED = (
    "import timeit, jax, jaxgraphs as jg; from jaxgraphs.rare import distribution, probability;"
    "growing = jg.weights.growing_network(2.5); work = lambda key: {};"
    "print(*(timeit.timeit(lambda: work(jax.random.key(n)), number=1) for n in range({})))"
)


def _seconds(call, source):
    """Of a first call, with no kernel cached; for a short one, also of a second."""
    code = _TIMED.format(call, 1 + call.startswith("probability"))
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"PYTHONPATH": str(source), "JAXGRAPHS_CACHE": empty}
        command = [sys.executable, "-P", "-W", "ignore", "-c", code]
        return [float(word) for word in subprocess.check_output(command, env=settings).split()]


def searches():
    with checkout(WITHOUT_WINDOWS) as old:
        for name, call in SEARCHES.items() if old else ():
            now, before = (_seconds(call, source) for source in (ROOT, old))
            for turn, own, other in zip(("first", "second"), now, before, strict=False):
                detail = f"{own / other:.2f} of its time (target 0.33); {own:.1f} s, {other:.1f} s"
                report(f"{name}, {turn} call, against {WITHOUT_WINDOWS}", own <= other / 3, detail)


if __name__ == "__main__":
    main(__doc__, [searches])
