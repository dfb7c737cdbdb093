"""Effective sample sizes and R-hat, for series of shape (runs, samples, quantities)."""

import numpy as np

from mpifit.arrays import Floats


def ess_and_rhat(series: Floats) -> tuple[Floats, Floats]:
    """Over all runs together. A quantity that never changes has every sample effective, and an R-hat of 1.

    Each run is cut in two, and differences between the halves count as correlation that never decays, as in Gelman
    et al.'s Bayesian Data Analysis. So runs that sit on different peaks give a small size, however calm each is.
    """
    half = series.shape[1] // 2
    halves = np.concatenate([series[:, :half], series[:, -half:]]).astype(np.float64)
    varies = np.ptp(halves, axis=(0, 1)) > 0
    means = halves.mean(axis=1)
    size = 1 << (2 * half - 1).bit_length()
    power = np.abs(np.fft.rfft(halves - means[:, None], size, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), size, axis=0)[:half] / half
    within = covariance[0] * half / (half - 1)
    variance = np.where(varies, covariance[0] + means.var(axis=0, ddof=1), 1.0)
    correlation = 1.0 - (within - covariance) / variance
    correlation[0] = 1.0

    # Geyer's rule: sums of neighbouring lags are positive and fall, and what follows that is noise.
    pairs = correlation[: half // 2 * 2].reshape(half // 2, 2, -1).sum(axis=1)
    time = 2.0 * np.minimum.accumulate(pairs.clip(min=0.0)).sum(axis=0) - 1.0
    count = len(halves) * half
    rhat = np.sqrt(variance / np.maximum(within, 1e-12 * variance))
    return np.where(varies, count / np.maximum(time, 1.0), count), np.where(varies, rhat, 1.0)
