"""What the name of a column says of it."""

import re

from jaxgraphs.io.tables import first_named, plain


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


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
_NEXT_LETTER = {"1": "2", "0": "1", "a": "b", "i": "j", "u": "v", "x": "y"}
_FIRST_ROLES = "source|src|from|start|origin|sender|head"
_SECOND_ROLES = "target|tgt|dst|dest|destination|to|end|receiver|recipient|tail"

_ROW_NUMBERS = _words("unnamed0 index idx row rowid rownum rownumber edge edgeid eid link linkid")
_ATTRIBUTES = _words(
    "time times timestamp ts date datetime year month day hour minute second seconds step timestep "
    "snapshot period frame epoch duration when unixtime created createdat "
    "relation relationship rel predicate interaction type edgetype linktype layer layerid sign "
    "weight weights wt score value count rating strength distance length cost capacity amount "
    "probability confidence frequency"
)
# Things that a two-mode table joins. The words of one line may name the same nodes.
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
_ROLES = _words(
    "friend neighbor neighbour contact follower followee followed following manager boss parent "
    "mother father partner ego alter citing cited caller callee predator prey winner loser who "
    "whom other node vertex"
)


def is_source_or_target(name: str) -> bool:
    return plain(name) in _SOURCES | _TARGETS


def named_ends(row: list[str]) -> tuple[int, int] | None:
    """The columns of the source and the target, if a header names both beyond doubt."""
    names = list(map(plain, row))
    for first, second in _PAIRS:
        if first in names and second in names:
            found = names.index(first), names.index(second)
            # A triple runs from its head to its tail, unlike an arc.
            return found[::-1] if first == "tail" and "relation" in names else found
    return first_named(row, _SOURCES, _TARGETS)


def are_a_pair(first: str, second: str) -> bool:
    """As u and v, user1 and user2, or from_station and to_station."""
    first, second = plain(first), plain(second)
    if len(first) == len(second):
        unlike = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
        if len(unlike) == 1 and _NEXT_LETTER.get(unlike[0][0]) == unlike[0][1]:
            return True
    stems = re.sub(_FIRST_ROLES, "*", first, count=1), re.sub(_SECOND_ROLES, "*", second, count=1)
    return bool(first) and stems[0] == stems[1]


def is_row_number(name: str) -> bool:
    return not plain(name) or plain(name) in _ROW_NUMBERS


def is_attribute(name: str) -> bool:
    """A time, a relation or a weight."""
    last_word = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name.strip())[-1].lower()
    return plain(name) in _ATTRIBUTES or last_word in _ATTRIBUTES


def names_neighbours(name: str) -> bool:
    return bool(
        re.fullmatch(r"neighbou?rs?\d?|adjacent|adjacency(list)?|friends|targets", plain(name))
    )


def names_nodes_alone(row: list[str]) -> bool:
    """As the header of Gephi's table of nodes."""
    names = list(map(plain, row[:2]))
    return len(row) > 1 and names[0] in ("id", "nodeid") and names[1] in ("label", "name")


def count_modes(first: str, second: str) -> int | None:
    """Whether the two ends are named as one kind of thing or as two, if their names tell."""
    stems = [
        re.sub(r"s?(id|ids|idx|index|no|number|name|key)?$", "", plain(n)) for n in (first, second)
    ]
    kinds = [_KINDS.get(stem, _KINDS.get(stem + "s")) for stem in stems]
    if None not in kinds:
        return len(set(kinds))
    roles = _ROLES.intersection(stems) or any(map(is_source_or_target, (first, second)))
    return 1 if roles or are_a_pair(first, second) else None
