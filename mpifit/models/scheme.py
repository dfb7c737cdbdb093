"""A model for each partition, and how the partitions share branch lengths."""

from dataclasses import dataclass
from typing import Literal

from mpifit.models.model import Model

Branches = Literal["linked", "scaled", "unlinked"]


@dataclass(frozen=True)
class Scheme:
    """Scaled partitions share lengths but for a speed each, and the speeds' mean over the sites is 1."""

    models: tuple[Model, ...]
    branches: Branches = "scaled"
