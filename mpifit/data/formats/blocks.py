"""Clustal and Stockholm: blocks of lines that each hold a name and a piece of its sequence."""

from collections.abc import Iterator

from mpifit.data.matrix import Matrix, gather
from mpifit.data.source import Source


def parse_clustal(source: Source, start: int) -> Matrix:
    def entries() -> Iterator[tuple[int, bytes, bytes]]:
        title, *lines = source.lines(start)
        for number, line in enumerate(lines, start=source.line_at(start) + 1):
            # Under a block stand marks of conservation, and above it there may be a ruler.
            if line.strip(b"*:.0123456789 \t\v\f") or (line[:1].isdigit() and line.strip(b"0123456789 \t")):
                if line.strip() == title.strip():
                    raise source.error("a second alignment begins here. Give one to a file.", number)
                yield _entry(number, line)

    return Matrix(gather(source, entries()))


def parse_stockholm(source: Source, start: int) -> Matrix:
    ended = False

    def entries() -> Iterator[tuple[int, bytes, bytes]]:
        nonlocal ended
        for number, text in enumerate(source.lines(start), start=source.line_at(start)):
            line = text.strip()
            if line == b"//":
                ended = True
            elif line and not line.startswith(b"#"):
                if ended:
                    raise source.error("a second alignment begins here. Give one to a file.", number)
                yield _entry(number, line)

    rows = gather(source, entries())
    warnings = () if ended else (f"{source.name}: the closing // is missing, so the file may be cut short.",)
    return Matrix(rows, equates=dict.fromkeys(b"._", b"-"), warnings=warnings)


def _entry(number: int, line: bytes) -> tuple[int, bytes, bytes]:
    words = line.split(None, 1)
    return number, words[0], words[1] if len(words) > 1 else b""
