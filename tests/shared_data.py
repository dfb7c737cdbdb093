"""Find the real alignments and reference results, which are not part of the repository."""

import os
from pathlib import Path

import pytest


def shared_path(relative: str | Path) -> Path:
    """A file or folder under $MPIFIT_DATA, or else ../shared/data. Skips the test if it is absent."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("MPIFIT_DATA") or beside_checkout) / relative
    if not path.exists():
        pytest.skip(f"{path} is absent: set MPIFIT_DATA to the folder of reference data", allow_module_level=True)
    return path
