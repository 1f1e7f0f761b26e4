"""Means that change with n, as only those of a biased estimator do.

They are fitted by a + b·n^−α, for each α of a grid, by least squares weighted with their standard
errors. Then a is where they are heading, and b·n^−α is the bias that is left at n.
"""

from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array

# A bias that falls more slowly than n^−0.1 cannot be told from a constant over a study's range.
_POWERS = np.geomspace(0.1, 4.0, 60)
# The gain in χ² over a constant that shows a drift. Means at different n share points, and so are
# correlated, which is why it is above the 15 that would give one false alarm in 10,000.
_SIGNIFICANT = 20.0
_LEVELLING = 9.0  # the gain in χ², three standard errors, that shows a limit other than 0
_MODEL_ERROR = 0.03  # no bias is exactly a power of n: inner sizes are whole numbers, for one


@dataclass(frozen=True)
class Drift:
    """The mean at n is limit + size·(n / largest)^−power."""

    limit: float
    size: float
    power: float
    largest: float
    misfit: float  # χ²

    def bias(self, n: float) -> float:
        return float(self.size * (n / self.largest) ** -self.power)


def drift_of(n: Array, means: Array, errors: Array) -> Drift | None:
    """The drift of means with these standard errors, at rising n, or None if chance explains it."""
    if len(n) < 2:
        return None
    weights = (errors.min() / errors) ** 2
    constant = float((((means - np.average(means, weights=weights)) / errors) ** 2).sum())
    fitted = _fit(n, means, errors, with_limit=True)
    return fitted if constant - fitted.misfit > _SIGNIFICANT else None


def limit_of(n: Array, gaps: Array, errors: Array) -> float | None:
    """Where the gaps between means and a value are heading, if they shrink with n; else None.

    It is 0 unless they plainly level off, at over half of the last gap.
    """
    free = drift_of(n, gaps, errors)
    if free is None or free.size / gaps[-1] <= 0:
        return None
    errors = np.hypot(errors, _MODEL_ERROR * gaps)
    free, to_zero = (_fit(n, gaps, errors, with_limit) for with_limit in (True, False))
    scatter = max(1.0, free.misfit / max(len(n) - 3, 1))
    if free.limit / gaps[-1] > 0.5 and to_zero.misfit - free.misfit > _LEVELLING * scatter:
        return free.limit
    return 0.0 if to_zero.power > _POWERS[0] else None


def _fit(n: Array, means: Array, errors: Array, with_limit: bool) -> Drift:
    """The best of the grid. Of powers that fit alike, as all do with two means, the slowest."""
    x = (n / n[-1]) ** -_POWERS[:, None]  # power by n
    weights = (errors.min() / errors) ** 2
    weights /= weights.sum()
    x_mean = x @ weights if with_limit else np.zeros(len(x))
    y_mean = means @ weights if with_limit else 0.0
    across = x - x_mean[:, None]
    sizes = across @ (weights * (means - y_mean)) / (across**2 @ weights)
    misfits = (((means - y_mean - sizes[:, None] * across) / errors) ** 2).sum(axis=1)
    best = int(np.argmax(misfits <= misfits.min() + 1e-6))
    limit = y_mean - sizes[best] * x_mean[best]
    return Drift(*map(float, (limit, sizes[best], _POWERS[best], n[-1], misfits[best])))
