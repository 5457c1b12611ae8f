"""Read a tree from the TREES block of a NEXUS file (Maddison, Swofford and Maddison, 1997).

A file is a list of commands, each ended by a semicolon. A TREE command holds a tree in Newick. Its
tips may be short tokens, whose names are in the TRANSLATE command or in the list of taxa.
"""

import re
from collections.abc import Iterator

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import files
from jaxgraphs.io.formats import newick
from jaxgraphs.io.networks import Links, Options

_PIECE = re.compile(r"'(?:[^']|'')*+'|[\[\];]|[^\[\];']+|'")
_COMMENT_BRACKET = re.compile(r"[\[\]]")
_WORD = re.compile(r"""'((?:[^']|'')*+)'|"([^"]*)"|([^\s,]+)""")
_TREE = re.compile(r"(?is)u?tree\s+\*?\s*('(?:[^']|'')*+'|[^=]*)\s*=(.*)")


def _commands(text: str) -> Iterator[str]:
    """Yield each command without its comments, which are in square brackets and may be nested."""
    pieces: list[str] = []
    position = 0
    while match := _PIECE.match(text, position):
        position = match.end()
        if match[0] == ";":
            yield "".join(pieces).strip()
            pieces = []
        elif match[0] != "[":
            pieces.append(match[0])
        depth = int(match[0] == "[")
        while depth and (bracket := _COMMENT_BRACKET.search(text, position)):
            depth += 1 if bracket[0] == "[" else -1
            position = bracket.end()
        if depth:
            raise InputError("a comment in square brackets is never closed. Close it.")
    if _TREE.match("".join(pieces).strip()):
        raise InputError("the last tree has no semicolon, so the file may be cut short. Check it.")


def _words(command: str) -> list[str]:
    return ["".join(groups).replace("''", "'") for groups in _WORD.findall(command)]


def parse(text: str, options: Options) -> Links:
    """Read the file's only tree, or the one that the user names."""
    trees: dict[str, tuple[str, dict[str, str]]] = {}  # each with the names of its tokens
    names: dict[str, str] = {}
    for command in _commands(text):
        if tree := _TREE.match(command):
            name = " ".join(_words(tree[1]))
            trees[f"{name} ({len(trees) + 1})" if name in trees else name] = tree[2], names
        elif re.match(r"(?i)taxlabels\s", command):
            taxa = _words(command)[1:]
            names = {str(n): taxon for n, taxon in enumerate(taxa, 1)} | {t: t for t in taxa}
        elif re.match(r"(?i)translate\s", command):
            words = _words(command)[1:]
            # Each entry but the last ends in a comma, which shows a name that is cut at a space.
            if len(words) % 2 or len(words) // 2 > command.count(",") + 1:
                raise InputError(
                    "TRANSLATE needs a token, a name and a comma for each taxon. Put quotes around "
                    "names with spaces."
                )
            names = dict(zip(words[::2], words[1::2], strict=True))
    chosen, names = trees[files.choose_part(list(trees), options.part, "tree", options.notes)]
    return newick.parse(f"{chosen};", options, names)
