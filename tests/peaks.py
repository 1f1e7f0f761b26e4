"""Sums of Gaussian peaks, drawn at random, whose means are known."""

import numpy as np
from scipy.special import logsumexp


def log_peaks(z, centres, widths, log_heights):
    terms = [
        height - ((z - centre) ** 2).sum(axis=1) / (2 * width**2)
        for centre, width, height in zip(centres, widths, log_heights, strict=True)
    ]
    return np.logaddexp.reduce(terms)


def peaks(z, centres, widths, log_heights):
    """It underflows to 0 some 39 widths from every centre."""
    return sum(
        np.exp(height - ((z - centre) ** 2).sum(axis=1) / (2 * width**2))
        for centre, width, height in zip(centres, widths, log_heights, strict=True)
    )


def log_masses(centres, widths, log_heights):
    """The log of each peak's mean under the standard normal."""
    centres, variances = np.asarray(centres), np.square(widths)
    volumes = centres.shape[1] / 2 * np.log(variances / (1 + variances))
    return log_heights + volumes - (centres**2).sum(axis=1) / (2 * (1 + variances))


def log_mean(**params):
    return float(logsumexp(log_masses(**params)))


def draw(rng, widest_ratio=1.5):
    """d from 2 to 25, and 2 to 4 peaks. Their centres are anywhere, or mirror the first. Their
    heights are within a factor of 10, or else their masses are, however far out or narrow."""
    d, count = int(rng.integers(2, 26)), int(rng.integers(2, 5))
    centres = rng.uniform(0.4, 1.1) * rng.standard_normal((count, d))
    if rng.random() < 0.25:
        centres[1] = -centres[0]
    widths = 0.08 * 4 ** rng.random() * widest_ratio ** rng.random(count)
    log_heights = -np.log(10) * rng.random(count)
    if rng.random() < 0.5:
        log_heights -= log_masses(centres, widths, 0.0)
    return d, {"centres": centres, "widths": widths, "log_heights": log_heights - log_heights.max()}
