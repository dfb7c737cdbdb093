"""PHYLIP, which does not say how it is laid out or where its names end.

So every layout is tried with every style of name. A reading counts if it gives the header's dimensions and
uses every line. Two that count and disagree about the sequences are an error, not a guess.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mpifit.data import limits
from mpifit.data.matrix import BLANKS, DIGITS, Matrix, Row, make_row
from mpifit.data.source import Source, show

_NOT_SITES = BLANKS + DIGITS
_NUCLEOTIDES = b"ACGTURYSWKMBDHVNXacgturyswkmbdhvnx?-~*."
_BASES = re.compile(rb"[ACGTUN?-]+|[acgtun?-]+")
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
    return _end(_QUOTED, line) or _end(_WIDE_GAP, line)


def _all_but_last_word(line: bytes) -> int:
    return len(line.rsplit(None, 1)[0])


def _end(pattern: re.Pattern[bytes], line: bytes) -> int:
    found = pattern.match(line, 0, limits.MAX_NAME * 4 + 1)
    return found.end() if found else 0


# Each gives the offset at which a line's name ends.
_Style = Callable[[bytes], int]
_STYLES: tuple[_Style, ...] = (_first_word, _up_to_wide_gap, _ten_characters, _ten_bytes, _all_but_last_word)


@dataclass(frozen=True)
class _Entry:
    """Where one reading finds one taxon."""

    name: bytes
    first: int  # the line with the name
    rest: range  # the further lines
    named: bool  # whether those repeat the name
    sites: int


_Reading = tuple[_Entry, ...]


class _Body:
    """The lines under the header that are not blank, with the number of sites that each could hold."""

    def __init__(self, lines: list[bytes], first_number: int, taxa: int, sites: int) -> None:
        self.taxa, self.sites = taxa, sites
        kept = np.flatnonzero(np.fromiter((bool(line.strip()) for line in lines), bool, len(lines)))
        self.numbers = kept + first_number
        self.lines = [line for line in lines if line.strip()]
        self.sizes = np.fromiter(map(_size, self.lines), np.int64, len(kept))

    def drop_rulers(self) -> None:
        """Forget lines of nothing but numbers."""
        kept = np.flatnonzero(self.sizes)
        self.lines = [self.lines[i] for i in kept.tolist()]
        self.numbers, self.sizes = self.numbers[kept], self.sizes[kept]

    def head(self, index: int, style: _Style) -> tuple[bytes, int]:
        """A line's name, and the number of sites after it."""
        name = self.lines[index][: style(self.lines[index])].strip()
        return name, int(self.sizes[index]) - _size(name)

    def interleaved(self, style: _Style) -> _Reading:
        entries = []
        for first in range(min(self.taxa, len(self.lines))):
            name, sites = self.head(first, style)
            rest = range(first + self.taxa, len(self.lines), self.taxa)
            sites += int(self.sizes[rest.start :: self.taxa].sum())
            named = sites != self.sites and bool(rest) and all(self.head(i, style)[0] == name for i in rest)
            entries.append(_Entry(name, first, rest, named, sites - named * len(rest) * _size(name)))
        return tuple(entries)

    def sequential(self, style: _Style) -> _Reading:
        entries: list[_Entry] = []
        total, first = np.cumsum(self.sizes), 0
        while len(entries) < self.taxa and first < len(self.lines):
            name, sites = self.head(first, style)
            goal = int(total[first]) - sites + self.sites
            last = min(max(int(np.searchsorted(total, goal)), first), len(total) - 1)
            if last > first and total[last] - goal > goal - total[last - 1]:
                last -= 1  # the row is more likely a little short than much too long
            sites += int(total[last] - total[first])
            entries.append(_Entry(name, first, range(first + 1, last + 1), False, sites))
            first = last + 1
        return tuple(entries)

    def unused(self, reading: _Reading) -> int | None:
        """The number of the first line after a reading's last."""
        end = max((entry.rest[-1] if entry.rest else entry.first for entry in reading), default=-1) + 1
        return int(self.numbers[end]) if end < len(self.lines) else None

    def row(self, entry: _Entry) -> Row:
        def texts() -> list[bytes]:
            rest = self.lines[entry.rest.start : entry.rest.stop : entry.rest.step]
            if entry.named:
                rest = [line.lstrip()[len(entry.name) :] for line in rest]
            return [self.lines[entry.first].lstrip()[len(entry.name) :], *rest]

        def pieces() -> Iterator[tuple[int, bytes]]:
            return zip(self.numbers[[entry.first, *entry.rest]].tolist(), texts(), strict=True)

        return make_row(entry.name, b" ".join(texts()), int(self.numbers[entry.first]), pieces)


def _size(text: bytes) -> int:
    return len(text.translate(None, _NOT_SITES))


def parse_phylip(source: Source, start: int) -> Matrix:
    header, *lines = source.lines(start)
    line, words = source.line_at(start), header.upper().split()
    if not re.fullmatch(rb"\d{1,30} \d{1,30}( [IS])?", b" ".join(words)):
        raise source.error(
            f"the header {show(header.strip())} is not understood. Give only the numbers of taxa and sites.",
            line,
        )
    taxa, sites = int(words[0]), int(words[1])
    limits.require_dimensions(taxa, sites, source.where(line))
    if not taxa or not sites:
        raise source.error(f"the header says {taxa} taxa and {sites} sites. Correct it.", line)

    body = _Body(lines, line + 1, taxa, sites)
    del lines
    numeric = np.flatnonzero(body.sizes == 0).tolist()
    for index in numeric:
        if len(numbers := body.lines[index].split()) == 2 and numbers[0] == words[0] and index >= taxa:
            raise source.error(
                "a second alignment begins here. Give one to a file.", int(body.numbers[index])
            )
    # Lines of numbers are rulers, unless there is one a taxon and they open the rows: then they are names.
    if numeric and not (
        numeric[0] == 0 and len(numeric) == taxa and all(len(body.lines[i].split()) == 1 for i in numeric)
    ):
        body.drop_rulers()

    layouts = {b"I": [body.interleaved], b"S": [body.sequential]}.get(
        words[-1], [body.interleaved, body.sequential]
    )
    readings = list(dict.fromkeys(layout(style) for style in _STYLES for layout in layouts))
    readings = [reading for reading in readings if not _swallows_bases(reading)] or readings[:1]
    return Matrix(_choose(source, body, readings), sites=sites)


def _swallows_bases(reading: _Reading) -> bool:
    """Whether names reach into the sequences, by which rows that are too long would seem to fit."""
    tails = [entry.name.split()[1:] for entry in reading]
    bases = [[word for word in tail if _BASES.fullmatch(word)] for tail in tails]
    return all(bases) or any(len(word) > 4 for words in bases for word in words)


def _choose(source: Source, body: _Body, readings: Sequence[_Reading]) -> tuple[Row, ...]:
    row = cache(body.row)

    def misfit(reading: _Reading) -> int:
        wrong = sum(entry.sites != body.sites for entry in reading)
        return wrong + body.taxa - len(reading) + (body.unused(reading) is not None)

    def flaws(reading: _Reading) -> tuple[int, int, int]:
        return (
            sum(len(row(entry).symbols.translate(None, _NUCLEOTIDES)) for entry in reading),
            len(reading) - len({entry.name for entry in reading if entry.name}),
            sum(bool(row(entry).odd_number) for entry in reading),
        )

    if fitting := [reading for reading in readings if not misfit(reading)]:
        scores = [flaws(reading) for reading in fitting] if len(fitting) > 1 else [(0, 0, 0)]
        best, *rivals = (each for each, score in zip(fitting, scores, strict=True) if score == min(scores))
        if any(
            row(a).symbols != row(b).symbols for rival in rivals for a, b in zip(best, rival, strict=True)
        ):
            raise source.error(
                "this PHYLIP file can be read both as interleaved and as sequential. "
                "Add I or S to its first line, or put each sequence on one line."
            )
        return tuple(map(row, best))

    # Nothing fits. The reading that comes nearest shows the fault best.
    def distance(reading: _Reading) -> tuple[bool, int, tuple[int, int, int]]:
        even = len({entry.sites for entry in reading}) == 1 and len(reading) > 1 and not any(flaws(reading))
        return not even, misfit(reading) + (body.unused(reading) is not None), flaws(reading)

    best = min(readings, key=distance)
    # A header that miscounts the taxa of an interleaved file scrambles every row.
    gaps = np.flatnonzero(np.diff(body.numbers) > 1)
    block = int(gaps[0]) + 1 if len(gaps) else len(body.lines)
    if misfit(best) > 1 and block != body.taxa and block > 2:
        recount = _Body(body.lines, 0, block, body.sites)
        if any(all(entry.sites == body.sites for entry in recount.interleaved(style)) for style in _STYLES):
            raise source.error(f"the header says {body.taxa:,} taxa, but there are {block:,}. Correct it.")
    if len(best) < body.taxa and all(entry.sites == body.sites for entry in best[:-1]):
        raise source.error(
            f"the header says {body.taxa:,} taxa, but the file ends after {len(best):,}. "
            "Correct the header, or check that the file is complete."
        )
    if all(entry.sites == body.sites for entry in best):
        raise source.error(
            f"the header says {body.taxa:,} taxa, but the file goes on after them. "
            "Correct the header, or remove the rest.",
            body.unused(best),
        )
    # These rows fail the checks that all formats share, which say where.
    return tuple(map(row, best))
