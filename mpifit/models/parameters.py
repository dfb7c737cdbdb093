"""The values of a model's parameters, and the ranges in which they are estimated."""

from dataclasses import dataclass

import numpy as np

from mpifit.arrays import Floats
from mpifit.data.patterns import Patterns

RATE_RANGE = (1e-4, 1e4)  # relative to GT
FREQUENCY_RANGE = (1e-6, 1e6)  # relative to the commonest base
ALPHA_RANGE = (0.02, 1000.0)
P_INV_RANGE = (0.0, 0.999)
CLASS_RATE_RANGE = (1e-6, 1e4)  # relative to the last class, which starts as the fastest
CLASS_WEIGHT_RANGE = (1e-6, 1e6)  # likewise
LEAST_COUNTED_FREQUENCY = 1e-4


def length_range(sites: float) -> tuple[float, float]:
    return min(1e-6, 0.1 / sites), 100.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """Class weights sum to 1, and class rates have mean 1, over the sites that are not invariable.

    A GHOST mixture has a row of lengths for each class, and class rates of 1. If it is unlinked, it has a row
    of rates and of frequencies for each class too.
    """

    rates: Floats  # AC AG AT CG CT GT, with GT = 1; for proteins the matrix's 190, likewise by its upper triangle
    frequencies: Floats  # in the order of the states' letters
    p_inv: float  # 0 without +I
    alpha: float | None  # None without +G
    class_rates: Floats
    class_weights: Floats
    lengths: Floats  # by the tree's branch numbers

    @property
    def mean_lengths(self) -> Floats:
        return self.lengths if self.lengths.ndim == 1 else self.class_weights @ self.lengths


def counted_frequencies(patterns: Patterns) -> Floats:
    """The states' frequencies, without gaps, and with an ambiguity code shared equally among its states."""
    allowed = patterns.states.allowed
    per_code = sum(np.bincount(row, patterns.weights, minlength=len(allowed)) for row in patterns.codes)
    sizes = allowed.sum(axis=1)
    telling = (sizes > 0) & (sizes < patterns.states.count)
    counts = np.asarray(per_code)[telling] @ (allowed[telling] / sizes[telling, None])
    shares = np.maximum(counts / max(counts.sum(), 1e-300), LEAST_COUNTED_FREQUENCY)
    return np.asarray(shares / shares.sum())
