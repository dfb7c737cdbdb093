"""The ways in which the lines of a PHYLIP file can be divided into names and sequences."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mpifit.arrays import Ints
from mpifit.data import limits
from mpifit.data.matrix import NOT_SITES, Row, make_row
from mpifit.data.source import Source

SPACED_NAME = 300  # bytes; anything longer with spaces in it is a sequence in blocks
_WORD = re.compile(rb"\s*\S*")
_QUOTED = re.compile(rb"\s*('(?:[^']|'')+'|\"[^\"]+\")(?!\S)")
_WIDE_GAP = re.compile(rb"\s*\S+(?: \S+)*")


def _first_word(line: bytes) -> int:
    return _end(_WORD, line)


def _ten_characters(line: bytes) -> int:
    return len(line[:40].decode(errors="ignore")[:10].encode())


def _ten_bytes(line: bytes) -> int:
    """As a program pads that counts an accented letter twice."""
    return len(line[:10].decode(errors="ignore").encode())


def _up_to_wide_gap(line: bytes) -> int:
    """PAML's rule: a name ends at two spaces, a tab or the end of the line."""
    start = line[: SPACED_NAME + 2]
    end = _end(_QUOTED, start) or _end(_WIDE_GAP, start)
    return end if end <= SPACED_NAME else _first_word(line)


def _all_but_last_word(line: bytes) -> int:
    line = line.rstrip()
    end = max(line.rfind(b" "), line.rfind(b"\t"))
    return end if 0 < end <= SPACED_NAME else _first_word(line)


def _end(pattern: re.Pattern[bytes], line: bytes) -> int:
    found = pattern.match(line, 0, limits.MAX_NAME * 4 + 1)
    return found.end() if found else 0


# Each gives the offset at which a line's name ends.
_Style = Callable[[bytes], int]
STYLES: tuple[_Style, ...] = (_first_word, _up_to_wide_gap, _ten_characters, _ten_bytes, _all_but_last_word)


@dataclass(frozen=True)
class Entry:
    """Where one reading finds one taxon."""

    name: bytes
    first: int  # the line with the name
    rest: range  # the further lines
    named: bool  # whether those repeat the name
    sites: int


Reading = tuple[Entry, ...]


class Body:
    """The lines under the header that are not blank, with the number of sites that each could hold."""

    def __init__(self, source: Source, start: int, taxa: int, sites: int) -> None:
        self.taxa, self.sites = taxa, sites
        self.lines = source.lines(start)
        self.numbers: Ints = np.arange(len(self.lines)) + source.line_at(start)
        bare = np.frombuffer(source.data[start:].translate(None, NOT_SITES.replace(b"\n", b"")), np.uint8)
        self.sizes: Ints = np.diff(np.flatnonzero(bare == ord("\n")), prepend=-1, append=len(bare)) - 1
        self.drop([0, *(index for index in self.without_sites() if not self.lines[index].strip())])

    def without_sites(self) -> list[int]:
        return [int(index) for index in np.flatnonzero(self.sizes == 0)]

    def drop(self, indexes: list[int]) -> None:
        kept = np.ones(len(self.lines), dtype=bool)
        kept[indexes] = False
        self.lines = list(compress(self.lines, kept.tolist()))
        self.numbers, self.sizes = self.numbers[kept], self.sizes[kept]

    def head(self, index: int, style: _Style) -> tuple[bytes, int]:
        """A line's name, and the number of sites after it."""
        name = self.lines[index][: style(self.lines[index])].strip()
        return name, int(self.sizes[index]) - _size(name)

    def interleaved(self, style: _Style, taxa: int = 0) -> Reading:
        entries, taxa = [], taxa or self.taxa
        for first in range(min(taxa, len(self.lines))):
            name, sites = self.head(first, style)
            rest = range(first + taxa, len(self.lines), taxa)
            sites += int(self.sizes[rest.start :: taxa].sum())
            named = sites != self.sites and bool(rest) and all(self.head(i, style)[0] == name for i in rest)
            entries.append(Entry(name, first, rest, named, sites - named * len(rest) * _size(name)))
        return tuple(entries)

    def sequential(self, style: _Style) -> Reading:
        entries: list[Entry] = []
        total, first = np.cumsum(self.sizes), 0
        while len(entries) < self.taxa and first < len(self.lines):
            name, sites = self.head(first, style)
            goal = int(total[first]) - sites + self.sites
            last = min(max(int(np.searchsorted(total, goal)), first), len(total) - 1)
            if last > first and total[last] - goal > goal - total[last - 1]:
                last -= 1  # the row is more likely a little short than much too long
            sites += int(total[last] - total[first])
            entries.append(Entry(name, first, range(first + 1, last + 1), False, sites))
            first = last + 1
        return tuple(entries)

    def unused(self, reading: Reading) -> int | None:
        """The number of the first line after a reading's last."""
        end = max((entry.rest[-1] if entry.rest else entry.first for entry in reading), default=-1) + 1
        return int(self.numbers[end]) if end < len(self.lines) else None

    def after_name(self, entry: Entry) -> bytes:
        return self.lines[entry.first].lstrip()[len(entry.name) :]

    def start_of_sequence(self, entry: Entry) -> int | None:
        """The offset in the name's line, or None if the name stands alone."""
        size = len(self.after_name(entry).lstrip())
        return len(self.lines[entry.first]) - size if size else None

    def row(self, entry: Entry) -> Row:
        def texts() -> list[bytes]:
            rest = self.lines[entry.rest.start : entry.rest.stop : entry.rest.step]
            if entry.named:
                rest = [line.lstrip()[len(entry.name) :] for line in rest]
            return [self.after_name(entry), *rest]

        def pieces() -> Iterator[tuple[int, bytes]]:
            return zip(self.numbers[[entry.first, *entry.rest]].tolist(), texts(), strict=True)

        return make_row(entry.name, b" ".join(texts()), int(self.numbers[entry.first]), pieces)


def _size(text: bytes) -> int:
    return len(text.translate(None, NOT_SITES))
