"""The prior on branch lengths."""

import math
from dataclasses import dataclass

import numpy as np

from mpifit.arrays import Floats
from mpifit.errors import InputError

_RANGE = (1e-3, 1e6)
_LEAST_CONCENTRATION = 0.1  # below it, much of the prior lies at lengths too short to compute with
_FORMS = "Write exp:RATE, as in exp:10 for a mean length of 0.1, or gammadir:SHAPE,RATE,A,C, as in gammadir:1,0.1,1,1."


@dataclass(frozen=True)
class BranchPrior:
    """A gamma distribution of the tree's length, which a Dirichlet distribution shares among the branches.

    Without a shape, the lengths are independent exponentials of this rate.
    """

    rate: float = 10.0
    shape: float | None = None
    concentration: float = 1.0  # of each branch to a tip
    inner_ratio: float = 1.0  # an inner branch's concentration, relative to that

    def __str__(self) -> str:
        if self.shape is None:
            return f"exp:{self.rate:.10g}"
        return f"gammadir:{self.shape:.10g},{self.rate:.10g},{self.concentration:.10g},{self.inner_ratio:.10g}"

    def terms(self, taxa: int) -> Floats:
        """As `Chain.prior` has them."""
        tip, inner = self.concentration, self.concentration * self.inner_ratio
        whole = taxa * tip + (taxa - 3) * inner
        shape = whole if self.shape is None else self.shape
        return np.array([shape, self.rate, shape - whole, tip - 1, inner - 1], dtype=np.float64)


def parse_prior(text: str) -> BranchPrior:
    name, _, rest = "".join(text.lower().split()).partition(":")
    try:
        numbers = [float(word) for word in rest.split(",")] if rest else []
    except ValueError:
        numbers = [math.nan]
    fault = f"Cannot read the branch prior {text!r}"
    if (name, len(numbers)) not in (("exp", 1), ("gammadir", 0), ("gammadir", 2), ("gammadir", 4)):
        raise InputError(f"{fault}. {_FORMS}")
    if not all(_RANGE[0] <= number <= _RANGE[1] for number in numbers):
        raise InputError(f"{fault}: its values must be numbers from {_RANGE[0]:g} to {_RANGE[1]:g}. {_FORMS}")
    if name == "exp":
        return BranchPrior(numbers[0])
    shape, rate, concentration, ratio = numbers + [1.0, 0.1, 1.0, 1.0][len(numbers) :]
    if min(shape, concentration, concentration * ratio) < _LEAST_CONCENTRATION:
        raise InputError(f"{fault}: SHAPE, A and A x C must each be at least {_LEAST_CONCENTRATION:g}.")
    return BranchPrior(rate, shape, concentration, ratio)
