"""The five information criteria of Hoff et al. 2016, and the weights that follow from them."""

import math

import numpy as np

from mpifit.arrays import Floats

CRITERIA = ("AIC", "AICc", "BIC", "AICc-M", "BIC-M")
MAIN_CRITERION = "BIC"  # whose winner is described, exported and written as tree.nwk
CONFIDENCE = 0.95


def scores(lnl: float, k: int, *, sites: int, taxa: int) -> dict[str, float | None]:
    """The sample size is the sites, or for the -M forms sites x taxa. AICc is None where n <= k + 1."""
    aic = 2 * k - 2 * lnl

    def aicc(n: int) -> float | None:
        return aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None

    def bic(n: int) -> float:
        return k * math.log(n) - 2 * lnl

    return dict(zip(CRITERIA, (aic, aicc(sites), bic(sites), aicc(sites * taxa), bic(sites * taxa)), strict=True))


def weights(values: Floats) -> Floats:
    """Akaike or Schwarz weights. A score of NaN takes no part, and its weight is NaN."""
    relative = np.exp(-0.5 * (values - np.fmin.reduce(values)))
    return np.asarray(relative / (np.nansum(relative) or 1.0))


def confidence_set_size(ranked_weights: Floats) -> int:
    """How many of the best models it takes to reach 95% of the weight."""
    return min(int(np.searchsorted(np.cumsum(ranked_weights), CONFIDENCE)) + 1, len(ranked_weights))
