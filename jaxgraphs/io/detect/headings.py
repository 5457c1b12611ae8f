"""Judge from the name of a column what it holds: ends of links, attributes or row numbers.

Names are compared with lists of common ones, without regard to case or punctuation.
"""

import re
from collections import Counter

from jaxgraphs.io.tables import find_columns, normalize

# Names of the two ends that belong together, the surest first.
_PAIRS = [
    tuple(pair.split("/"))
    for pair in "source/target src/dst src/dest src/tgt source/destination sourceid/targetid "
    "sourcenode/targetnode node1/node2 nodea/nodeb vertex1/vertex2 fromnodeid/tonodeid "
    "fromnode/tonode fromid/toid srcnid/dstnid id1/id2 protein1/protein2 gene1/gene2 "
    "participanta/participantb sender/receiver sender/recipient origin/destination parent/child "
    "infector/infectee subject/object startid/endid from/to tail/head".split()
]
_SOURCES = frozenset(pair[0] for pair in _PAIRS) - {"subject"}
_TARGETS = (frozenset(pair[1] for pair in _PAIRS) | {"case", "caseid"}) - {"object"}
# Two names that differ only by one of these steps are a pair, as node1 and node2 are.
_NEXT_LETTER = {"1": "2", "0": "1", "a": "b", "i": "j", "u": "v", "x": "y"}
_FIRST_ROLES = "source|src|from|start|origin|sender|head"
_SECOND_ROLES = "target|tgt|dst|dest|destination|to|end|receiver|recipient|tail"

_ROW_NUMBERS = frozenset(
    "unnamed0 index idx row rowid rownum rownumber edge edgeid eid link linkid".split()
)
_ATTRIBUTES = frozenset(
    "time times timestamp ts date datetime year month day hour minute seconds step timestep "
    "snapshot period frame epoch duration when unixtime created createdat "
    "relation relationship rel predicate interaction type edgetype linktype layer layerid sign "
    "weight weights wt score value count rating strength distance length cost capacity amount "
    "probability confidence frequency".split()
)
# The kinds of thing that a two-mode table joins. Words in one string may name the same nodes, so
# they count as one kind.
_KINDS = {
    word: number
    for number, line in enumerate(
        (
            "user customer person people actor author woman man student member director voter "
            "employee patient player buyer reviewer reader legislator inventor developer",
            "item product movie film book song track artist game recipe business",
            "paper article publication document doc patent post page thread bill project",
            "event group club course class team board committee organization organisation company "
            "firm affiliation meeting community",
            "tag word term keyword topic category genre ingredient skill",
            "site island location plot sample habitat country venue",
            "plant flower host",
            "pollinator parasite visitor disperser virus phage",
            "gene protein",
            "disease phenotype pathway",
            "drug compound metabolite",
            "row",
            "column col",
        )
    )
    for word in line.split()
}
# Roles that nodes of a single kind play in a link.
_ROLES = frozenset(
    "friend neighbor neighbour contact follower followee followed following manager boss parent "
    "mother father partner ego alter citing cited caller callee predator prey winner loser who "
    "whom other node vertex".split()
)


def konect_keywords(comments: list[tuple[int, str]]) -> list[str]:
    """Return the words of a KONECT file's first comment, such as "sym" and "positive".

    The first word is "sym" (undirected), "asym" (directed) or "bip" (two modes). For any other
    file, the list is empty.

    KONECT is a public collection of networks, whose edge lists begin with a line such as "% sym
    positive".
    """
    words = re.findall(r"%|\w+", comments[0][1].lower()) if comments else []
    return words[1:] if words[:2] in (["%", "sym"], ["%", "asym"], ["%", "bip"]) else []


def named_ends(row: list[str]) -> tuple[int, int] | None:
    """Return the columns of the source and the target, if a header names both beyond doubt."""
    names = list(map(normalize, row))
    for first, second in _PAIRS:
        if first in names and second in names:
            found = names.index(first), names.index(second)
            # An arc runs from tail to head, but a knowledge graph's triple from head to tail.
            return found[::-1] if first == "tail" and "relation" in names else found
    return find_columns(row, _SOURCES, _TARGETS)


def are_a_pair(first: str, second: str) -> bool:
    """Return whether two names match, as u and v, user1 and user2, or from_city and to_city do."""
    first, second = normalize(first), normalize(second)
    if len(first) == len(second):
        unlike = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
        if len(unlike) == 1 and _NEXT_LETTER.get(unlike[0][0]) == unlike[0][1]:
            return True
    stems = re.sub(_FIRST_ROLES, "*", first, count=1), re.sub(_SECOND_ROLES, "*", second, count=1)
    return bool(first) and stems[0] == stems[1]


def numbered_series(names: list[str]) -> list[int]:
    """Return the columns after the first whose names are numbered, as friend1 and friend2 are."""
    stems = [re.sub(r"(?<=\D)\d+", "#", name.lower()) for name in names]
    counts = Counter(stem for stem in stems if "#" in stem and stem != stems[0])
    return [index for index, stem in enumerate(stems) if counts[stem] > 1]


def is_row_number(name: str) -> bool:
    """Return whether a name is blank, or is one that programs give to an index of the rows."""
    return not normalize(name) or normalize(name) in _ROW_NUMBERS


def is_attribute(name: str) -> bool:
    """Return whether a name, or its last word, is that of a time, a relation or a weight."""
    last_word = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name.strip())[-1].lower()
    return normalize(name) in _ATTRIBUTES or last_word in _ATTRIBUTES


def is_neighbours(name: str) -> bool:
    """Return whether a name is that of a column which lists a node's neighbours."""
    return bool(
        re.fullmatch(r"neighbou?rs?\d?|adjacent|adjacency(list)?|friends|targets", normalize(name))
    )


def is_node_table(row: list[str]) -> bool:
    """Return whether a header begins with an id and a label, as Gephi's table of nodes does."""
    names = list(map(normalize, row[:2]))
    return len(row) > 1 and names[0] in ("id", "nodeid") and names[1] in ("label", "name")


def count_modes(first: str, second: str) -> int | None:
    """Return 1 or 2, the kinds of thing that two columns are named for, or None if unknown."""
    # Strip plurals and endings, so that users and user_id both become user.
    stems = [
        re.sub(r"s?(id|ids|idx|index|no|number|name|key)?$", "", normalize(n))
        for n in (first, second)
    ]
    kinds = [_KINDS.get(stem, _KINDS.get(stem + "s")) for stem in stems]
    if None not in kinds:
        return len(set(kinds))
    roles = _ROLES.intersection(stems) or {normalize(first), normalize(second)} & (
        _SOURCES | _TARGETS
    )
    return 1 if roles or are_a_pair(first, second) else None
