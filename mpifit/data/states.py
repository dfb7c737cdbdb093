"""The states of a kind of sequence, and the codes by which an alignment's cells allow one or several of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpifit.arrays import Codes


@dataclass(frozen=True)
class States:
    name: str
    letters: str  # one for each state
    symbols: str  # one for each code
    masks: tuple[int, ...]  # for each code, with bit i set if it allows state i

    @property
    def count(self) -> int:
        return len(self.letters)

    @property
    def missing(self) -> int:
        """The code that allows every state."""
        return self.masks.index((1 << self.count) - 1)

    @cached_property
    def code_of_state(self) -> Codes:
        return np.array([self.masks.index(1 << state) for state in range(self.count)], dtype=np.uint8)

    @cached_property
    def state_of_code(self) -> Codes:
        """A code that is ambiguous or missing gives `count`."""
        states = np.full(len(self.masks), self.count, dtype=np.uint8)
        states[self.code_of_state] = np.arange(self.count)
        return states


def _protein() -> States:
    letters = "ARNDCQEGHILKMFPSTWYV"
    sets = [*letters, "ND", "QE", "IL", letters]
    masks = tuple(sum(1 << letters.index(letter) for letter in allowed) for allowed in sets)
    return States("protein", letters, letters + "BZJ-", masks)


# A DNA code is its own mask.
DNA = States("dna", "ACGT", "?ACMGRSVTWYHKDB-", tuple(range(16)))
PROTEIN = _protein()
