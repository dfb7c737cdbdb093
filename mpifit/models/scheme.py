"""A model for each partition, and how the partitions share branch lengths."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mpifit.models.model import Model

Branches = Literal["linked", "scaled", "unlinked"]

_MOST_LISTED = 3


@dataclass(frozen=True)
class Scheme:
    """Scaled partitions share lengths but for a speed each, and the speeds' mean over the sites is 1."""

    models: tuple[Model, ...]
    branches: Branches = "scaled"

    @property
    def is_mixture(self) -> bool:
        """No partition has a GHOST model."""
        return False

    @property
    def free_parameters(self) -> int:
        """The count with the speeds, and without branch lengths."""
        speeds = len(self.models) - 1 if self.branches == "scaled" else 0
        return sum(model.free_parameters for model in self.models) + speeds

    def __str__(self) -> str:
        """Short enough for a table, and different for different schemes, since checkpoints and keys hold it."""
        names = [str(model) for model in self.models]
        text = ", ".join(names)
        if len(set(names)) == 1:
            text = f"{len(names)} x {names[0]}"
        elif len(names) > _MOST_LISTED:
            text = f"{len(names)} models #{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:8]}"
        return f"{text} ({self.branches})"


def branch_count(present: NDArray[np.bool_]) -> int:
    """The lengths that a partition can estimate by itself: those of the tree of the taxa that it has."""
    return max(0, 2 * int(present.sum()) - 3)
