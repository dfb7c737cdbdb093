"""Site patterns: the distinct columns of an alignment, with their counts."""

from dataclasses import dataclass

import numpy as np

from mpifit.arrays import Codes, Floats, Ints
from mpifit.data.alignment import Alignment


@dataclass(frozen=True, eq=False)
class Patterns:
    codes: Codes  # (taxa, patterns), C-contiguous
    weights: Floats  # (patterns,), how many sites show each pattern
    of_site: Ints  # (sites,), each site's pattern

    @property
    def taxa(self) -> int:
        return int(self.codes.shape[0])

    @property
    def count(self) -> int:
        return len(self.weights)

    @property
    def sites(self) -> int:
        return len(self.of_site)


def compress(alignment: Alignment) -> Patterns:
    """Find the distinct columns. They come out sorted, so the order of the sites changes no digit."""
    columns = np.ascontiguousarray(alignment.codes.T).view(f"V{alignment.taxa}").ravel()
    _, first, of_site, counts = np.unique(columns, return_index=True, return_inverse=True, return_counts=True)
    codes = np.ascontiguousarray(alignment.codes[:, first])
    return Patterns(codes, counts.astype(np.float64), of_site.astype(np.int32))
