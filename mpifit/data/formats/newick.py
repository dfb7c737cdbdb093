"""Parse Newick, without recursion."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mpifit.data import limits
from mpifit.data.formats.syntax import QUOTED, unquote, without_comments
from mpifit.data.source import Source, show
from mpifit.errors import InputError

# A bare label may hold spaces: people type them, and nothing else could be meant.
_TOKEN = re.compile(rb"[(),:;]|" + QUOTED + rb"|[^(),:;\s][^(),:;\n]*")
_NUMBER = re.compile(rb"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?")
_LONGEST = 1e100  # sums of lengths must stay finite


@dataclass(frozen=True)
class WrittenTree:
    """A tree as its file has it. Nodes are numbered as they end, so the root is last and has no entry."""

    line: int
    parent: list[int] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)
    tips: dict[int, str] = field(default_factory=dict)  # by node
    inner_labels: list[str] = field(default_factory=list)


class _Tokens:
    """The current token, which is empty at the end of the text."""

    def __init__(self, source: Source, start: int, end: int) -> None:
        self.source = source
        self._matches = _TOKEN.finditer(source.data, start, end)
        self.text, self.offset = b"", start
        self.advance()

    def advance(self) -> None:
        found = next(self._matches, None)
        self.text, self.offset = (found[0].rstrip(), found.start()) if found else (b"", self.offset)

    def at_word(self) -> bool:
        return self.text not in (b"(", b")", b",", b":", b";", b"")

    def error(self, problem: str) -> InputError:
        data = self.source.data
        column = len(data[data.rfind(b"\n", 0, self.offset) + 1 : self.offset].decode(errors="replace")) + 1
        return InputError(f"{self.source.where(self.source.line_at(self.offset))}, column {column}: {problem}")


def parse_newick(source: Source, start: int) -> Iterator[WrittenTree]:
    source = without_comments(source, start)
    return parse_span(source, start, len(source.data), source.line_at(start))


def parse_span(source: Source, start: int, end: int, line: int) -> Iterator[WrittenTree]:
    """The trees between two offsets of a text without comments. `line` is the line of `start`."""
    tokens = _Tokens(source, start, end)
    while tokens.text:
        if tokens.text == b";":
            tokens.advance()
            continue
        if tokens.text != b"(":
            raise tokens.error(f"a tree begins with '(', not {show(tokens.text)}. Remove what is not Newick.")
        line += source.data.count(b"\n", start, tokens.offset)
        start = tokens.offset
        yield _tree(tokens, line)


def _tree(tokens: _Tokens, line: int) -> WrittenTree:
    tree = WrittenTree(line)
    groups: list[list[int]] = []  # the members so far of each open parenthesis

    def add_node() -> int:
        tree.parent.append(-1)
        tree.lengths.append(math.nan)
        return len(tree.parent) - 1

    while True:
        while tokens.text == b"(":
            groups.append([])
            if len(groups) > 2 * limits.MAX_TAXA:
                raise tokens.error(f"the tree is deeper than the limit of {limits.MAX_TAXA:,} taxa allows.")
            tokens.advance()
        if not tokens.at_word():
            raise _unexpected(tokens, len(groups), "a taxon has no name. Name it, or remove the extra comma.")
        node = add_node()
        tree.tips[node] = _label(tokens)
        if len(tree.tips) > limits.MAX_TAXA:
            raise tokens.error(f"the tree has more than the limit of {limits.MAX_TAXA:,} taxa. Prune it.")
        tree.lengths[node] = _length(tokens)

        while groups and tokens.text == b")":
            members = [*groups.pop(), node]
            # Parentheses around one member add no node, and take no length from it by lacking their own.
            if len(members) > 1:
                node = add_node()
                for member in members:
                    tree.parent[member] = node
            closed = tokens.offset
            tokens.advance()
            if tokens.at_word():
                tree.inner_labels.append(_label(tokens))
            if not math.isnan(length := _length(tokens)):
                tree.lengths[node] = length + (0 if math.isnan(tree.lengths[node]) else tree.lengths[node])

        if not groups:
            # Without its semicolon, a tree ends with the text, or with a line before the next tree.
            another = tokens.text == b"(" and b"\n" in tokens.source.data[closed : tokens.offset]
            if tokens.text not in (b";", b"") and not another:
                raise tokens.error(
                    f"{show(tokens.text)} follows the end of the tree. Check that the parentheses pair up."
                )
            del tree.parent[-1], tree.lengths[-1]
            return tree
        if tokens.text != b",":
            problem = f"{show(tokens.text)} is out of place. Add a comma before it, or quote the whole name."
            raise _unexpected(tokens, len(groups), problem)
        groups[-1].append(node)
        tokens.advance()


def _unexpected(tokens: _Tokens, depth: int, problem: str) -> InputError:
    if tokens.text in (b";", b""):
        problem = f"the tree ends with {depth:,} '(' still open. Check that it is complete."
    return tokens.error(problem)


def _label(tokens: _Tokens) -> str:
    label = unquote(tokens.text).decode()
    if len(label) > limits.MAX_NAME:
        raise tokens.error(f"{show(label)} is longer than the limit of {limits.MAX_NAME:,} characters. Shorten it.")
    tokens.advance()
    return label


def _length(tokens: _Tokens) -> float:
    if tokens.text != b":":
        return math.nan
    tokens.advance()
    if not tokens.at_word():
        return math.nan
    text = tokens.text.replace("\N{MINUS SIGN}".encode(), b"-")
    if not _NUMBER.fullmatch(text) or abs(length := float(text)) > _LONGEST:
        raise tokens.error(f"{show(tokens.text)} is not a branch length. Write a number, or quote a name with a colon.")
    tokens.advance()
    return length
