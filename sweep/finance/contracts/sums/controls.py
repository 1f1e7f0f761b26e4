"""Control variates for a sum of lognormals: polynomials, whose means are known exactly."""

from itertools import combinations_with_replacement

import numpy as np

from sweep.base.arrays import Array

_MONOMIALS = [m for degree in (1, 2, 3) for m in combinations_with_replacement((0, 1), degree)]
# If the root strays further from t0, squares and cubes have tails that stall the convergence.
_WIDEST_FOR_POWERS = 0.1


def fitted_cubic(weights: Array, moments: Array, sums: Array, targets: Array) -> Array:
    """The cubic of mean 0 in two centred sums that is nearest to `targets`, up to a constant.

    `sums` are samples of weights ξ, for lognormals ξ of mean 1, and `moments` are the monomials'
    means, of which any that are NaN are left out. The coefficients are in the order of
    `kernels.remainder.cubic`.
    """
    centred = sums - weights.sum(axis=1, keepdims=True)
    columns = np.array([centred[list(m)].prod(axis=0) for m in _MONOMIALS])
    columns -= columns.mean(axis=1, keepdims=True)
    scales = np.linalg.norm(columns, axis=1)
    noise = centred.std(axis=1) <= 1e-9 * np.abs(weights).sum(axis=1)
    scales[[bool(noise[list(m)].any()) for m in _MONOMIALS]] = np.inf
    scales[(scales == 0) | np.isnan(moments)] = np.inf
    if centred[0].std() > _WIDEST_FOR_POWERS * weights[1].sum():
        scales[[len(m) > 1 for m in _MONOMIALS]] = np.inf
    fit = np.linalg.lstsq(columns.T / scales, targets - targets.mean(), rcond=1e-6)[0] / scales
    return np.concatenate([[-fit @ np.nan_to_num(moments)], fit])


def central_moments(weights: Array, covariance: Array) -> Array:
    """With F = exp(covariance) - 1 entry by entry, E (ξi - 1)(ξj - 1) = Fij, and
    E (ξi - 1)(ξj - 1)(ξk - 1) = Fij Fik + Fij Fjk + Fik Fjk + Fij Fjk Fik."""
    f = np.expm1(covariance)
    once = weights @ f
    twice = [(f * w) @ f * f for w in weights]

    def moment(*sums: int) -> float:
        if len(sums) < 3:
            return float(weights[sums[0]] @ once[sums[1]]) if len(sums) == 2 else 0.0
        i, j, k = sums
        pairs = sum(
            weights[a] @ (once[b] * once[c]) for a, b, c in [(i, j, k), (j, i, k), (k, i, j)]
        )
        return float(pairs + weights[i] @ twice[j] @ weights[k])

    return np.array([moment(*m) for m in _MONOMIALS])
