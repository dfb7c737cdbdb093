"""Clustal and Stockholm: blocks of lines that each hold a name and a piece of its sequence."""

import re

from mpifit.data.formats.interleaved import gather
from mpifit.data.matrix import BLANKS, DIGITS, Matrix
from mpifit.data.source import Source

_STOCKHOLM_END = re.compile(rb"\n[ \t]*+//\s*?(\n|$)")
_SECOND = "a second alignment begins here. Give one to a file."


def parse_clustal(source: Source, start: int) -> Matrix:
    def entry(line: bytes) -> tuple[bytes, bytes] | None:
        # Under a block stand marks of conservation, and above it there may be a ruler.
        return _split(line) if line.strip(BLANKS + b"*:.") and line.strip(BLANKS + DIGITS) else None

    title, *lines = source.lines(start)
    first = source.line_at(start) + 1
    if title in lines:
        raise source.error(_SECOND, first + lines.index(title))
    return Matrix(gather(source, lines, first, entry))


def parse_stockholm(source: Source, start: int) -> Matrix:
    def entry(line: bytes) -> tuple[bytes, bytes] | None:
        return None if line.lstrip().startswith(b"#") else _split(line)

    end = _STOCKHOLM_END.search(source.data, start)
    if end and (more := source.data[end.end() :].lstrip()):
        raise source.error(_SECOND, source.line_at(len(source.data) - len(more)))
    rows = gather(source, source.lines(start, end.start() if end else None), source.line_at(start), entry)
    warnings = () if end else (f"{source.name}: the closing // is missing, so the file may be cut short.",)
    return Matrix(rows, equates=dict.fromkeys(b"._", b"-"), warnings=warnings)


def _split(line: bytes) -> tuple[bytes, bytes]:
    name, *text = line.split(None, 1)
    return name, b"".join(text)
