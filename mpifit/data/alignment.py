"""An alignment as an array of state codes."""

from dataclasses import dataclass

from mpifit.arrays import Codes

MISSING = 15


@dataclass(frozen=True, eq=False)
class Alignment:
    """A DNA alignment. A code is the set of bases that a cell allows: A = 1, C = 2, G = 4, T = 8."""

    names: tuple[str, ...]
    codes: Codes  # (taxa, sites)
    source: str = "the alignment"  # how messages name it
    warnings: tuple[str, ...] = ()

    @property
    def taxa(self) -> int:
        return int(self.codes.shape[0])

    @property
    def sites(self) -> int:
        return int(self.codes.shape[1])
