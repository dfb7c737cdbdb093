"""PHYLIP, which does not say how it is laid out or where its names end.

So every layout is tried with every style of name. A reading counts if it gives the header's dimensions and
uses every line. Two that count and disagree about the sequences are an error, not a guess.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from mpifit.data import limits
from mpifit.data.formats.phylip_layout import SPACED_NAME, STYLES, Body, Reading
from mpifit.data.matrix import Matrix, Row
from mpifit.data.source import Source, show

_NUCLEOTIDES = b"ACGTURYSWKMBDHVNXacgturyswkmbdhvnx?-~*."
_PADDED_NAME = re.compile(rb"\S+((?: \S+)+)  +")


def parse_phylip(source: Source, start: int) -> Matrix:
    header = source.data[start : start + 1000].partition(b"\n")[0]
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

    body = Body(source, start, taxa, sites)
    numeric = body.without_sites()
    for index in numeric:
        if len(numbers := body.lines[index].split()) == 2 and numbers[0] == words[0] and index >= taxa:
            raise source.error("a second alignment begins here. Give one to a file.", int(body.numbers[index]))
    # Lines of numbers are rulers, unless there is one a taxon and they open the rows: then they are names.
    if numeric and not (
        numeric[0] == 0 and len(numeric) == taxa and all(len(body.lines[i].split()) == 1 for i in numeric)
    ):
        body.drop(numeric)

    readings = []
    for style in STYLES:
        if words[-1] != b"S":
            readings.append(body.interleaved(style))
        if words[-1] != b"I":
            readings.append(body.sequential(style))
    readings = list(dict.fromkeys(readings))
    readings = [each for each in readings if not (_swallows_bases(each) or _breaks_ranks(body, each))] or readings[:1]
    return Matrix(_choose(source, body, readings), sites=sites)


def _swallows_bases(reading: Reading) -> bool:
    """Whether names reach into the sequences, by which rows that are too long would seem to fit."""
    found = []
    for entry in reading:
        found.append([word for word in entry.name.split()[1:] if _like_bases(word)])
        if any(len(word) > 4 for word in found[-1]):
            return True
    return all(found)


def _breaks_ranks(body: Body, reading: Reading) -> bool:
    """Whether one row departs from the layout of all others, in a way that would hide its wrong length."""
    starts = [body.start_of_sequence(entry) for entry in reading]
    common = Counter(starts).most_common(1)
    for entry, start in zip(reading, starts, strict=True):
        usual, count = common[0]
        if start is None:
            # The overflow of the row above, taken for a name on a line of its own.
            if usual is not None and _like_bases(entry.name):
                return True
        elif start != usual and count == len(reading) - 1 > 1:
            line = body.lines[entry.first][:SPACED_NAME]
            # The end of a padded name taken for bases, or the bases after ten characters for a name.
            padded = _PADDED_NAME.match(line)
            if padded and padded.end() == usual and not padded[1].strip().isdigit():
                return True
            if usual == 10 and len(entry.name) > 14 and _like_bases(entry.name[10:]):
                return True
    return False


def _like_bases(word: bytes) -> bool:
    if word.translate(None, _NUCLEOTIDES) or (word.istitle() and word.isalpha() and len(word) > 1):
        return False
    return len(word.upper().translate(None, b"ACGTUNX?-~*.")) <= len(word) / 2


def _lines(reading: Reading) -> list[tuple[range, bool]]:
    return [(entry.rest, entry.named) for entry in reading]


def _choose(source: Source, body: Body, readings: Sequence[Reading]) -> tuple[Row, ...]:
    row = cache(body.row)

    def misfit(reading: Reading) -> int:
        wrong = sum(entry.sites != body.sites for entry in reading)
        return wrong + body.taxa - len(reading) + (body.unused(reading) is not None)

    def flaws(reading: Reading) -> tuple[int, ...]:
        # A position number after the name would stand in every row. In only some, it is part of the name.
        numbered = {body.after_name(entry).lstrip()[:1].isdigit() for entry in reading}
        return (
            sum(len(row(entry).symbols.translate(None, _NUCLEOTIDES)) for entry in reading),
            len(reading) - len({entry.name for entry in reading if entry.name}),
            sum(bool(row(entry).odd_number) for entry in reading),
            len(numbered) > 1,
            sum(len(entry.name) > 4 and _like_bases(entry.name) for entry in reading),
        )

    if fitting := [reading for reading in readings if not misfit(reading)]:
        if len(fitting) > 1 and not any(flaws(fitting[0])):
            # Readings that share out the lines in the same way can differ only in their names.
            fitting[1:] = [each for each in fitting[1:] if _lines(each) != _lines(fitting[0])]
        scores = [flaws(reading) for reading in fitting] if len(fitting) > 1 else [()]
        best, *rivals = (each for each, score in zip(fitting, scores, strict=True) if score == min(scores))
        if any(row(a).symbols != row(b).symbols for rival in rivals for a, b in zip(best, rival, strict=True)):
            raise source.error(
                "this PHYLIP file can be read both as interleaved and as sequential. "
                "Add I or S to its first line, or put each sequence on one line."
            )
        return tuple(map(row, best))

    # Nothing fits. The reading that comes nearest shows the fault best.
    def distance(reading: Reading) -> tuple[bool, int, tuple[int, ...]]:
        even = len({entry.sites for entry in reading}) == 1 and len(reading) > 1 and not any(flaws(reading))
        return not even, misfit(reading) + (body.unused(reading) is not None), flaws(reading)

    best = min(readings, key=distance)
    # A header that miscounts the taxa of an interleaved file scrambles every row.
    gaps = np.flatnonzero(np.diff(body.numbers) > 1)
    block = int(gaps[0]) + 1 if len(gaps) else len(body.lines)
    if misfit(best) > 1 and block != body.taxa and block > 2:
        recounts = (body.interleaved(style, block) for style in STYLES)
        if any(all(entry.sites == body.sites for entry in reading) for reading in recounts):
            raise source.error(f"the header says {body.taxa:,} taxa, but there are {block:,}. Correct it.")
    if len(best) < body.taxa and all(entry.sites == body.sites for entry in best[:-1]):
        raise source.error(
            f"the header says {body.taxa:,} taxa, but the file ends after {len(best):,}. "
            "Correct the header, or check that the file is complete."
        )
    if all(entry.sites == body.sites for entry in best):
        raise source.error(
            f"the header says {body.taxa:,} taxa of {body.sites:,} sites, but the file goes on after them. "
            "Correct the header, or remove the rest.",
            body.unused(best),
        )
    # These rows fail the checks that all formats share, which say where.
    return tuple(map(row, best))
