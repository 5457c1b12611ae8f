"""Write a graph as text, in each layout that a table can have. Nothing here imports the package.

A writer takes a networkx graph `g` on 0 .. N - 1, its nodes' names `n` and a `random.Random` `r`,
and returns rows of cells. The writers in `BY_POSITION` write no names.
"""

from itertools import combinations, product

import networkx as nx


def _links(graph, names):
    return [[names[a], names[b]] for a, b in graph.edges]


def _shuffled(graph, names, rng):
    """Return the links in random order, each with its ends in random order."""
    links = [rng.sample(link, 2) for link in _links(graph, names)]
    return rng.sample(links, len(links))


def _matrix(graph, rng=None):
    """Return the adjacency matrix, with random weights if `rng` is given."""
    for a, b in graph.edges:
        graph[a][b]["weight"] = rng.randint(1, 9) if rng else 1
    return nx.to_numpy_array(graph, dtype=int).tolist()


def _labelled(matrix, names, corner):
    """Label the rows and columns. `corner` holds the cell above the rows' labels, if any."""
    return [[*corner, *names], *([name, *row] for name, row in zip(names, matrix, strict=True))]


def _timed(links, rng, first, step):
    """Put a time before each link, in rising order."""
    times = sorted(first + step * rng.randrange(len(links)) for _ in links)
    return [[time, *link] for time, link in zip(times, links, strict=True)]


def _related(links, rng, relations):
    """Put a random relation between the ends of each link."""
    return [[a, rng.choice(relations), b] for a, b in links]


def _numbered(links, first):
    """Put a row number before each link."""
    return [[number, *link] for number, link in enumerate(links, first)]


def _adjacency_list(graph, names):
    """Return an adjacency list that has each link once, at its smaller end."""
    return [[names[a], *(names[b] for b in sorted(graph[a]) if b > a)] for a in graph]


def _pairs(graph, names, pairs):
    """Return a row for each pair of nodes, with 1 if they are linked and 0 if not."""
    return [[names[a], names[b], int(graph.has_edge(a, b))] for a, b in pairs]


def _nominations(graph, names):
    """Return a row for each node, with its neighbours in numbered columns and NA in the rest."""
    width = max(3, *(degree for _, degree in graph.degree))
    rows = [[names[a], *(names[b] for b in graph[a])] + ["NA"] * width for a in graph]
    return [["id", *(f"friend{k + 1}" for k in range(width))], *(r[: width + 1] for r in rows)]


def wide(graph, names, rng):
    """Return an edge list with attributes of its links and nodes, and the columns of its ends."""
    links = _shuffled(graph, names, rng)
    of_links = {
        "CALLS": lambda: rng.randint(1, 9),
        "SEEN": lambda: rng.randint(1990, 2020),
        "PVALUE": lambda: f"{rng.random():.3f}",
        "EFFECT": lambda: rng.choice(["up", "down", "none known"]),
        "PAPER": lambda: f"PM{rng.randrange(10**6)}",
    }
    of_nodes = {
        "KIND": lambda: rng.choice(["protein", "drug", "complex"]),
        "FLOOR": lambda: rng.randint(1, 4),
        "TOWN": lambda: f"town {rng.randrange(6)}",
    }
    tables = {"ENTITY": dict(zip(names, names, strict=True))}
    for key in rng.sample(list(of_nodes), rng.randint(0, 2)):
        tables[key] = {name: of_nodes[key]() for name in names}
    keys = rng.sample(list(tables), len(tables))
    # The columns come attribute by attribute, or else end by end.
    order = list(product(keys, (0, 1)))
    if rng.random() < 0.5:
        order.sort(key=lambda each: each[1])
    columns = [[key + "AB"[end], *(tables[key][e[end]] for e in links)] for key, end in order]
    for key in rng.sample(list(of_links), rng.randint(1, 3)):
        columns.insert(rng.randint(0, len(columns)), [key, *(of_links[key]() for _ in links)])
    rows = [list(row) for row in zip(*columns, strict=True)]
    return rows[rng.randint(0, 1) :], (rows[0].index("ENTITYA") + 1, rows[0].index("ENTITYB") + 1)


EDGE_LISTS = {
    "plain": lambda g, n, r: _shuffled(g, n, r),
    "named": lambda g, n, r: [["source", "target"], *_shuffled(g, n, r)],
    "weighted": lambda g, n, r: [[*link, r.randint(1, 9)] for link in _links(g, n)],
    "unit weights": lambda g, n, r: [[*link, 1] for link in _links(g, n)],
    "real weights": lambda g, n, r: [[*link, f"{r.random():.3f}"] for link in _shuffled(g, n, r)],
    "time last": lambda g, n, r: [
        [a, b, t] for t, a, b in _timed(_shuffled(g, n, r), r, 10**9, 20)
    ],
    "relation last": lambda g, n, r: [[*link, r.choice(["kin", "work"])] for link in _links(g, n)],
    "weight and time": lambda g, n, r: [[*e, 1, r.randint(1990, 2020)] for e in _links(g, n)],
}
OTHER_COLUMNS = {
    "epoch first": lambda g, n, r: _timed(_shuffled(g, n, r), r, 1_600_000_000, 20),
    "seconds first": lambda g, n, r: _timed(_links(g, n), r, 200, 20),
    "time named": lambda g, n, r: [["t", "i", "j"], *_timed(_links(g, n), r, 0, 1)],
    "date first": lambda g, n, r: [[f"2020-03-{r.randint(10, 28)}", *e] for e in _links(g, n)],
    "weight first": lambda g, n, r: [[f"0.{r.randint(1, 99)}", *link] for link in _links(g, n)],
    "numbered": lambda g, n, r: _numbered(_shuffled(g, n, r), 501),
    "id named": lambda g, n, r: [["id", "u", "v"], *_numbered(_links(g, n), 1)],
    "pandas": lambda g, n, r: [["", "who", "whom"], *_numbered(_links(g, n), 0)],
    "triples": lambda g, n, r: _related(_shuffled(g, n, r), r, ["knows"]),
    "sif": lambda g, n, r: _related(_links(g, n), r, ["pp", "pd"]),
    "sif of lists": lambda g, n, r: [
        [a, *(["pp", *b] if b else [])] for a, *b in _adjacency_list(g, n)
    ],
    "arrows": lambda g, n, r: _related(_shuffled(g, n, r), r, ["->"]),
}
NEIGHBOURS = {
    "adjlist": lambda g, n, r: _adjacency_list(g, n),
    "adjlist from both ends": lambda g, n, r: [[n[a], *(n[b] for b in g[a])] for a in g],
    "labelled matrix": lambda g, n, r: _labelled(_matrix(g), n, [""]),
    "labelled weights": lambda g, n, r: _labelled(_matrix(g, r), n, ["id"]),
    "matrix with no corner": lambda g, n, r: _labelled(_matrix(g), n, []),
    "matrix with a header": lambda g, n, r: [n, *_matrix(g)],
    "matrix with row labels": lambda g, n, r: _labelled(_matrix(g), n, [])[1:],
}
SURVEYS = {
    "all pairs": lambda g, n, r: [["rater", "rated", "tie"], *_pairs(g, n, product(g, g))],
    "all pairs once": lambda g, n, r: _pairs(g, n, combinations(g, 2)),
    "nominations": lambda g, n, r: _nominations(g, n),
}
BY_POSITION = {
    "matrix": lambda g, n, r: _matrix(g),
    "weighted matrix": lambda g, n, r: _matrix(g, r),
    "real matrix": lambda g, n, r: [[f"{x / 4:.6e}" for x in row] for row in _matrix(g, r)],
    "triangle of a matrix": lambda g, n, r: [row[: i + 1] for i, row in enumerate(_matrix(g))],
    "metis": lambda g, n, r: [[len(g), g.size()], *([b + 1 for b in g[a]] for a in g)],
    "matrix market": lambda g, n, r: [
        [len(g), len(g), g.size()],
        *([b + 1, a + 1] for a, b in g.edges),
    ],
}
ALL = EDGE_LISTS | OTHER_COLUMNS | NEIGHBOURS | SURVEYS | BY_POSITION
# The columns of the ends, where they are not the first two.
ENDS = dict.fromkeys(OTHER_COLUMNS, (2, 3)) | dict.fromkeys(("triples", "sif", "arrows"), (1, 3))
NAMES = {
    "from 0": lambda nodes: [str(node) for node in range(nodes)],
    "from 1": lambda nodes: [str(node + 1) for node in range(nodes)],
    "words": lambda nodes: [f"n{node}x" for node in range(nodes)],
}


def text(layout, rows, delimiter):
    """Join rows of cells into a file's text. METIS always uses spaces."""
    delimiter = " " if layout == "metis" else delimiter
    blank = '""' if delimiter == " " else ""
    return "".join(delimiter.join(str(cell) or blank for cell in row) + "\n" for row in rows)
