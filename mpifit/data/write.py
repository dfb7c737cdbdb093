"""Write alignments as FASTA or relaxed PHYLIP, with each sequence on one line."""

import re
from collections.abc import Sequence

from mpifit.arrays import Codes
from mpifit.errors import InputError

SUFFIXES = {"fasta": "fasta", "phylip": "phy"}


class AlignmentWriter:
    def __init__(self, names: Sequence[str], file_format: str) -> None:
        self._counted = file_format == "phylip"
        if self._counted:
            words = [re.sub(r"\s", "_", name) for name in names]
            if len(set(words)) < len(words):
                raise InputError("Two names differ only in blanks, which PHYLIP cannot hold. Use --format fasta.")
            # At least 10 wide, so that strict readers manage where the names are short.
            labels = [word.ljust(max(9, *map(len, words))) + " " for word in words]
        else:
            labels = [f">{name}\n" for name in names]
        self._labels = [label.encode(errors="surrogateescape") for label in labels]

    def __call__(self, letters: Codes) -> bytes:
        """letters is ASCII, shape (taxa, sites)."""
        rows = (part for label, row in zip(self._labels, letters, strict=True) for part in (label, row.data, b"\n"))
        return b"".join([b"%d %d\n" % letters.shape * self._counted, *rows])
