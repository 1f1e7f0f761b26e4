"""Poisson counts at d sites. The rate at site j is exp(level + z_j), under a normal prior on z."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp, softmax

Array = NDArray[np.float64]

# The sites are independent, so the true values need only a trapezoidal rule for each.
GRID, STEP = np.linspace(-12, 12, 4801, retstep=True)


def log_likelihood(z: Array, counts: list[int], level: float) -> Array:
    """Of the first d counts."""
    return _log_poisson(np.array(counts[: z.shape[1]]), level + z).sum(axis=1)


def total_rate(z: Array, counts: list[int], level: float) -> Array:
    return np.exp(level + z).sum(axis=1)


def log_evidence(d: int, counts: list[int], level: float) -> float:
    return float(logsumexp(_log_masses(counts[:d], level), axis=1).sum())


def mean_total_rate(d: int, counts: list[int], level: float) -> float:
    return float((softmax(_log_masses(counts[:d], level), axis=1) @ np.exp(level + GRID)).sum())


def _log_poisson(counts: Array, log_rates: Array) -> Array:
    return counts * log_rates - np.exp(log_rates) - gammaln(counts + 1)


def _log_masses(counts: list[int], level: float) -> Array:
    """Likelihood times prior: site by node of the grid."""
    log_prior = np.log(STEP / np.sqrt(2 * np.pi)) - GRID**2 / 2
    return _log_poisson(np.array(counts)[:, None], level + GRID) + log_prior
