"""Speed beside the C baseline and the peers, as ratios measured in one run, on any device.

The peers are optional: pip install '.[peers]'. Compilation is timed apart.
"""

import contextlib
import functools
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import networkx as nx
import numpy as np
import scipy.linalg
from benchmark_jobs import fits, large_jobs, samples
from harness import COMMAND, KEY, ROOT, main, measured, peer, report, save

import jaxgraphs as jg
from jaxgraphs.backend import threads
from jaxgraphs.plot.pages import panels
from jaxgraphs.workflows.studies.device_check import kernels_per_move, seconds

GROWING = jg.weights.growing_network(3)
TURNS = 7
ERGM = [-6.0, 1.0]  # the coefficients of the links and of gwesp


@functools.cache
def _c_program():
    compiler, folder = shutil.which(os.environ.get("CC", "cc")), tempfile.TemporaryDirectory()
    if compiler is None:
        print("skip  no C compiler, so its ratios are NaN")
        return None
    source = Path(__file__).with_name("rewire.c")
    subprocess.check_call([compiler, "-O3", "-march=native", source, "-o", f"{folder.name}/rewire"])
    return folder


def c_cost(kind, nodes=1024):
    """Return the seconds of an attempt of the C loop, whose chains make 128 for each node."""
    if _c_program() is None:
        return np.nan
    sizes = nodes, 2**18 // nodes, 128 * nodes
    printed = subprocess.check_output([f"{_c_program().name}/rewire", kind, *map(str, sizes)])
    return 1 / float(printed.split()[0])


def cost(work, units, repeats=3):
    best, compiling = seconds(work, repeats)
    return best / units, compiling


def timer(work, units, calls=1):
    return lambda: timeit.timeit(work, number=calls) / (calls * units)


def compare(name, ours, theirs, target, aside=""):
    own, compiling = ours
    detail = f"{own * 1e9:.4g} ns against {theirs * 1e9:.4g} ns, compiled in {compiling:.1f} s"
    ratio = f"{theirs / own:.3g} times (target {target:g}){aside}"
    report(name, theirs / own >= target, f"{ratio}; {detail}")


def race(name, work, units, rival, target):
    """In turns, since a shared machine drifts. Reports the turn with the median ratio."""
    compiling, turns, alone = seconds(work, 1)[1], [], []
    ours = timer(lambda: jax.block_until_ready(work()), units)
    for _ in range(TURNS):
        turns.append((ours(), rival()))
        with mock.patch.object(threads, "cores", lambda: 1):
            alone.append(turns[-1][1] / ours())
    own, theirs = sorted(turns, key=lambda turn: turn[1] / turn[0])[TURNS // 2]
    compare(name, (own, compiling), theirs, target, f", on one core {np.median(alone):.3g}")
    return theirs / own


def move_job(ensemble, graphs, moves, move, **options):
    work = functools.partial(jg.metropolis, KEY, ensemble, graphs, moves, move, **options)
    return work, moves * len(graphs)


def moves():
    trees, loose = jg.Trees(1024, GROWING), jg.Multigraphs(1024, 1023, GROWING)
    graphs, c_loop = jg.draw(KEY, trees, 1024), functools.partial(c_cost, "trees")
    race("leaf move against C", *move_job(trees, graphs, 2**17, "leaf"), c_loop, 3.5)
    race("graft move against C", *move_job(trees, graphs, 2**17, "graft"), c_loop, 3.5)
    lockstep = move_job(trees, graphs, 2**13, "leaf", schedule="lockstep")
    race("lockstep leaf move against C", *lockstep, c_loop, 0.15)
    rewire = move_job(loose, jg.draw(KEY, loose, 1024), 2**17, "rewire")
    race("multigraph move against C", *rewire, functools.partial(c_cost, "multigraphs"), 2.5)
    for nodes in (2**14, 2**18):
        large, rival = jg.Trees(nodes, GROWING), functools.partial(c_cost, "trees", nodes)
        for move in ("leaf", "graft"):
            job = move_job(large, jg.draw(KEY, large, 2**19 // nodes), 128 * nodes, move)
            race(f"{move} move against C, N = {nodes}", *job, rival, 3)
    with ThreadPoolExecutor(2) as pool:
        gains = [
            c_loop() * sum(1 / each for each in pool.map(c_cost, ["trees"] * 2))
            for _ in range(TURNS)
        ]
    print(f"      two C loops at once against one: {np.median(gains):.2f} times")
    counts = {
        move: kernels_per_move(KEY, trees, graphs, move) for move in ("leaf", "graft", "swap")
    }
    print(f"      kernels in a lockstep move: {counts}")


def draws():
    nodes, ratios, igraph = 2**14, [], peer("igraph")
    if igraph is None:
        return
    rival = timer(lambda: igraph.Graph.Tree_Game(nodes), nodes, 128)
    for name, weights in {
        "generic": None,
        "scale-free, beta = 2.1": jg.weights.growing_network(2.1),
        "scale-free, beta = 3": GROWING,
        "condensed": jg.weights.power_law(3, 1),
    }.items():
        work = functools.partial(jg.draw, KEY, jg.Trees(nodes, weights), 256)
        ratios.append(
            race(f"a node of an exact tree ({name}) against igraph", work, 256 * nodes, rival, 4)
        )
    spread = max(ratios) / min(ratios)
    report("slowest phase over fastest", spread <= 2, f"{spread:.2f} (target 2 at most)")


def causal_trees():
    """Draws against equilibrated trees of the same weights or P_n, and moves against grafts."""
    cases = {
        "uniform": None,
        "growing": GROWING,
        "binary": {1: 1, 3: 1},
        "Gaussian weights": jg.weights.from_function(lambda n: -(n**2) / 20, log=True),
        "scale-free, from tables": jg.weights.power_law(0.5, 1),
        "condensed": jg.weights.growing_network(2.5),
    }
    for nodes, (name, weights) in itertools.product((2**10, 2**16), cases.items()):
        causal = jg.GrowingTrees(nodes, 3) if name == "growing" else jg.CausalTrees(nodes, weights)
        draws = [
            functools.partial(jg.draw, KEY, each, 2**23 // nodes)
            for each in (causal, jg.Trees(nodes, weights))
        ]
        setting_up = seconds(draws[0])[1]
        moved = (causal, jg.Trees(nodes, GROWING))
        moves = [move_job(each, jg.draw(KEY, each, 16), 2**21, "auto")[0] for each in moved]
        for job, works, most in (("draw", draws, 3), ("move", moves, 20)):
            turns = [[seconds(work)[0] for work in works] for _ in range(TURNS)]
            ratio = np.median([ours / theirs for ours, theirs in turns])
            aside = f"; the first draw took {setting_up:.1f} s more" if job == "draw" else ""
            report(
                f"a causal {job}, {name}, N = {nodes}",
                ratio <= most,
                f"{ratio:.2f} times the cost (target {most} at most){aside}",
            )
    for weights in cases.values():
        for trees in (jg.Trees(4096, weights), jg.CausalTrees(4096, weights)):
            spent = timeit.timeit(
                functools.partial(jg.theory.distance_distribution, trees), number=1
            )
            report(f"exact distances of {trees!r}", spent < 10, f"{spent:.1f} s (target 10)")


def independent():
    """The leaf move is the C loop's algorithm, so it has that loop's autocorrelation."""
    trees, spacing = jg.Trees(1024, GROWING), 2**20
    graphs, trace = jg.draw(KEY, trees, 128), []
    for draw in range(48):
        graphs = jg.metropolis(KEY, trees, graphs, spacing, "leaf", first_step=draw * spacing)[0]
        trace.append(np.asarray(jg.observables.mean_distance(graphs), float))
    attempts = spacing * len(trace) * np.mean(trace, axis=0).var(ddof=1) / np.var(trace)
    print(f"      the paper's move takes {attempts:.3g} attempts for an independent mean distance")
    theirs = attempts * min(c_cost("trees") for _ in range(3))
    for name, measure in {
        "alone": ["mean_distance"],
        "with every default observable": None,
    }.items():
        work = functools.partial(jg.sample, KEY, trees, 4096, 10, measure, progress=False)
        size = float(jg.summary(work())["ess"].sel(observable="mean_distance"))
        ours = cost(lambda work=work: work()["edges"].values, size, 1)
        compare(f"an independent mean distance, {name}, against C", ours, theirs, 500)


def simple_graphs():
    ensemble = jg.SimpleGraphs(1024, 2048, GROWING)
    graphs = jg.metropolis(KEY, ensemble, jg.initial_graphs(KEY, ensemble, 256), 2**18)[0]
    if ergmx := peer("ergmx"):
        start, steps = jg.io.to_networkx(graphs[0]), 2**21
        options = {
            "constraints": "edges",
            "output": "stats",
            "burnin": steps,
            "interval": 1,
            "seed": 0,
        }
        model = "gwdegree(0.5, fixed=TRUE)"
        rival = timer(lambda: ergmx.simulate(start, model, [-1.0], **options), steps)
        for move in ("rewire", "preferential"):
            race(f"{move} move against ergmx", *move_job(ensemble, graphs, 2**18, move), rival, 30)


def _enough(shuffle, links, step):
    """Return the least multiple of `step` at which `shuffle` leaves under 0.1% of the `links`."""
    original = set(map(frozenset, links))
    for amount in itertools.count(step, step):
        if len(original & set(map(frozenset, shuffle(amount)))) < len(original) / 1000:
            return amount


def _shuffling_peers(graph):
    """Yield the name and the timer of each peer that shuffles `graph`, at equal mixing."""
    links = list(graph.edges)
    if networkit := peer("networkit"):
        start = networkit.nxadapter.nx2nk(graph)

        def curveball(rounds):
            return networkit.randomization.GlobalCurveball(start, rounds, False, False).run()

        rounds = _enough(lambda n: curveball(n).getGraph().iterEdges(), links, 1)
        yield "NetworKit's GlobalCurveball", timer(lambda: curveball(rounds), len(links))
    if pybirewirex := peer("pybirewirex"):
        matrix = nx.to_scipy_sparse_array(graph)

        def rewire(steps):
            return pybirewirex.rewire_undirected(matrix, max_iter=steps, verbose=False, seed=0)

        steps = _enough(lambda n: zip(*rewire(n).nonzero(), strict=True), links, len(links) // 4)
        yield "pybirewirex", timer(lambda: rewire(steps), len(links))


def swaps():
    """Race the fastest peer to a graph of the same degrees that keeps under 0.1% of the links."""
    ensemble = jg.SimpleGraphs(2**14, 2**15)
    graphs = jg.draw(KEY, ensemble, 1)[np.zeros(64, int)]
    peers = dict(_shuffling_peers(jg.io.to_networkx(graphs[0])))
    if not peers:
        return
    costs = {name: min(rival() for _ in range(3)) for name, rival in peers.items()}
    print("      ns a link:", ", ".join(f"{name} {each * 1e9:.0f}" for name, each in costs.items()))

    def shuffle(moves):
        return jg.metropolis(KEY, ensemble, graphs[:1], moves, "swap")[0].edges[0].tolist()

    moves, fastest = _enough(shuffle, graphs.edges[0].tolist(), 2**13), min(costs, key=costs.get)
    work = move_job(ensemble, graphs, moves, "swap")[0]
    race(f"a shuffled link against {fastest}", work, 64 * 2**15, peers[fastest], 1)


def terms():
    """At N = 4096 with degrees up to 60, each against plain moves from the same graphs."""
    degrees = np.arange(61)
    extras = {
        "link weights": {"link_log_weight": lambda m, n: 0.02 * np.log(m / n) ** 2},
        "triangles": {"terms": {"triangles": 0.2}},
        "connected": {"connected": True},
    }
    for weights, links in ((GROWING, 8192), (GROWING, 4608), (jg.weights.uniform(), 8192)):
        kind = functools.partial(
            jg.SimpleGraphs, 4096, links, jg.weights.table(weights.log(degrees), log=True)
        )
        for name, options in extras.items():
            ensemble = kind(**options)
            start = jg.initial_graphs(KEY, ensemble, 8)
            start = jg.metropolis(jax.random.key(1), ensemble, start, 2**19)[0]
            plain, units = move_job(kind(), start, 2**20, "auto")
            rival = timer(lambda plain=plain: jax.block_until_ready(plain()), units)
            rival()
            own = move_job(ensemble, start, 2**16, "auto")
            race(f"{name}, {weights.name}, L = {links}, against plain moves", *own, rival, 1 / 50)
    if ergmx := peer("ergmx"):
        ensemble = jg.SimpleGraphs(1000, fugacity=np.exp(ERGM[0]), terms={"gwesp:0.5": ERGM[1]})
        graphs, steps = jg.initial_graphs(KEY, ensemble, 64), 2**20
        graphs = jg.metropolis(jax.random.key(1), ensemble, graphs, steps)[0]
        start, model = jg.io.to_networkx(graphs[0]), "edges + gwesp(0.5, fixed=TRUE)"
        options = {"output": "stats", "burnin": steps, "interval": 1, "seed": 0}
        rival = timer(lambda: ergmx.simulate(start, model, ERGM, **options), steps)
        race("links and gwesp against ergmx", *move_job(ensemble, graphs, 2**17, "auto"), rival, 5)


def measurements():
    graphs, observables = jg.draw(KEY, jg.Trees(4096, GROWING), 512), jg.observables
    if igraph := peer("igraph"):
        tree = igraph.Graph(4096, graphs.edges[0].tolist())
        ours = cost(lambda: (observables.mean_distance(graphs), observables.diameter(graphs)), 512)
        theirs = cost(lambda: tree.path_length_hist().mean, 1)[0]
        compare("mean distance and diameter against igraph", ours, theirs, 1000)
    times, scale = np.array([2, 10, 100, 1000, 10**4]), np.asarray(graphs.degrees[0]) ** -0.5
    matrix = jg.io.to_scipy(graphs[0]).toarray() * np.outer(scale, scale)
    theirs = cost(lambda: scipy.linalg.eigvalsh(matrix), 1, 1)[0]
    work = functools.partial(observables.return_probability, KEY, graphs, times)
    compare("return probabilities against diagonalisation", cost(work, 512), theirs, 100)
    dense = (scipy.linalg.eigvalsh(matrix) ** times[:, None]).mean(axis=1)
    miss = np.abs(work()[0] / dense - 1).max()
    report("their largest relative error", miss < 0.01, f"{miss:.1g}")


def _times(line, repeats):
    """Return the seconds of each run of a command. The first finds no kernel cached."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, JAXGRAPHS_CACHE=cache):
        times = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                times.append(measured([*COMMAND, *line.split()])[0])
        return times


def commands():
    for line, target in {"--help": 0.5, "sample --nodes 64 --chains 64 --quiet": 3}.items():
        first, *cached = _times(line, 4)
        detail = f"{min(cached):.2f} s (target {target}); {first:.2f} s with no kernel cached"
        report(f"jaxgraphs {line}", min(cached) <= target, detail)
    recipe = subprocess.check_output(["make", "-ns", "run", "OUT=."], cwd=ROOT, text=True)
    first, cached = _times(recipe.partition("/jaxgraphs ")[2].replace("\\", "") + " --quiet", 2)
    print(f"      make run: {cached:.1f} s; {first:.1f} s with no kernel cached")
    print(f"      import jax alone: {measured([sys.executable, '-c', 'import jax'])[0]:.2f} s")


def memory():
    code = (
        "import jax, jaxgraphs as jg; key, trees = jax.random.key(0), jg.Trees(16384);"
        "jg.metropolis(key, trees, jg.draw(key, trees, 4096), 4096, 'leaf')"
    )
    state, peak = 4096 * 16384 * 12 / 1e9, measured([sys.executable, "-c", code])[1]
    report("peak memory", peak <= 3 * state + 1, f"{peak:.2f} GB for a state of {state:.2f} GB")


def sizes():
    rows, powers = [], range(8, 21, 2)
    for nodes in (2**power for power in powers):
        trees, chains = jg.Trees(nodes, GROWING), 2**22 // nodes
        graphs, observables = jg.draw(KEY, trees, chains), jg.observables
        jobs = {
            "exact draw, a node": (jg.draw, KEY, trees, chains),
            "mean distance, a node": (observables.mean_distance, graphs),
            "spectral dimension, a node": (observables.spectral_dimension, graphs),
        }
        row = {name: cost(functools.partial(*job), 2**22, 1)[0] for name, job in jobs.items()}
        for move in ("leaf", "graft"):
            row[f"{move} move, an attempt"] = cost(*move_job(trees, graphs, 16 * nodes, move))[0]
        rows.append(row)
        print(
            f"      N = {nodes}: " + ", ".join(f"{value * 1e9:.0f}" for value in row.values()), "ns"
        )
    figure, (ax,) = panels(1)
    for name in rows[0]:
        ax.loglog(
            [2**power for power in powers], [row[name] * 1e9 for row in rows], "o-", label=name
        )
    ax.set(xlabel="$N$", ylabel="nanoseconds", ylim=(None, 2e3))
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper left")
    save(figure, "cost")


if __name__ == "__main__":
    against_peers = [moves, draws, independent, simple_graphs, swaps, terms, measurements]
    main(
        __doc__, [*against_peers, causal_trees, samples, fits, large_jobs, commands, memory, sizes]
    )
