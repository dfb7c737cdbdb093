"""A checksum at the end of each file, by which an outdated one can be told from one that the user has edited."""

import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

PAGE_NAME = "report.html"


def _seal(content: bytes) -> str:
    return f"<!-- mpifit {zlib.crc32(content):08x} -->\n"


def sealed(content: str) -> str:
    return content + _seal(content.encode())


def remove_outdated(folder: Path, current: Collection[str] = ()) -> None:
    """A page or a figure of an earlier run would pass for one of this run."""
    size = len(_seal(b""))
    for path in (folder / PAGE_NAME, *folder.glob("figure-*.svg")):
        with suppress(OSError):
            if path.name not in current and (content := path.read_bytes())[-size:] == _seal(content[:-size]).encode():
                path.unlink()
