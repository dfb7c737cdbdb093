"""Find the alignments in a folder."""

import re
from pathlib import Path

from mpifit.errors import InputError

SUFFIXES = ("fa", "fas", "fasta", "fna", "faa", "fst", "afa", "phy", "phylip", "nex", "nexus", "nxs", "aln", "sto")
_NAME = re.compile(rf"([^.].*)\.({'|'.join(SUFFIXES)})(\.gz|\.bz2|\.xz)?", re.IGNORECASE)


def alignment_files(folder: Path) -> list[Path]:
    """Those named as alignments, in the order of their names, with 2 before 10."""
    try:
        files = [path for path in folder.iterdir() if _NAME.fullmatch(path.name) and not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the path and its permissions.") from None
    if not files:
        raise InputError(
            f"{folder}: no file in this folder ends in .{', .'.join(SUFFIXES)}. Name the files themselves."
        )
    return sorted(files, key=lambda path: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name))
