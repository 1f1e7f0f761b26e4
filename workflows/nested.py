"""A nested expectation, E max(E[X | Y], 0), by levels that are coupled antithetically.

It is the worth of a project that may be dropped once Y is known. The gain is X = mu + Y + sigma Z,
for independent standard normals Y and Z. Level l estimates the inner mean from 2^l values of Z. Its
coarse value is the average of two estimates, each from half of those. The two then differ only
where the halves disagree on the sign, and the variance falls like 2^(-1.5 l), not 2^-l.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

Array = NDArray[np.float64]


def dimension(level: int) -> int:
    return int(1 + 2**level)


def worth(z: Array, level: int, mu: float, sigma: float) -> tuple[Array, Array]:
    """The fine and the coarse values, for normals of shape (n, 1 + 2^level)."""
    gains = mu + z[:, :1] + sigma * z[:, 1:]
    halves = gains.reshape(len(z), 2 if level else 1, -1).mean(axis=2)
    return np.maximum(halves.mean(axis=1), 0.0), np.maximum(halves, 0.0).mean(axis=1)


def exact(mu: float, sigma: float) -> float:
    return float(mu * norm.cdf(mu) + norm.pdf(mu))
