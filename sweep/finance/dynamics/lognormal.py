"""Lognormal assets, one or many: dS/S = (r - q) dt + σ dW, with curves for r, q and σ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import Curve, knots, value_at
from sweep.base.values import Invalid, is_list, listed, number
from sweep.finance.dynamics.dynamics import NULL, GaussianLogs, Market

_ROUNDING = 1e-10  # by which a typed correlation matrix may miss being one


@dataclass(frozen=True)
class Lognormal(GaussianLogs):
    """Its drivers are the principal components of the correlation, the largest first."""

    sigma: tuple[Curve, ...]  # for each asset
    factor: Array  # their rows of `correlation_factor`

    @property
    def volatilities(self) -> tuple[Curve, ...]:
        return self.sigma

    @cached_property
    def stepwise(self) -> GaussianLogs | None:
        """The drivers are the columns of `factor`, which needs constant volatilities."""
        if any(isinstance(curve, dict) for curve in self.sigma):
            return None
        each = np.array(self.sigma)[:, None] * self.factor
        loadings = np.sqrt(self.market.steps)[:, None, None] * each
        return GaussianLogs(self.market, loadings, np.ones(each.shape[1]), is_stepwise=True)


def lognormal(market: Market, sigma: tuple[Curve, ...], factor: Array) -> Lognormal:
    """The dynamics of assets whose correlation is factor factorᵀ. They are exact for curves too."""
    rho = factor @ factor.T
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(rho))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(rho))])
    if any(isinstance(curve, dict) for curve in sigma):
        loadings = _square_roots(market.times, sigma, rho) @ vectors
    else:
        values, vectors = values[values > NULL], vectors[:, values > NULL]
        each = np.array(sigma)[:, None] * vectors * np.sqrt(values)
        loadings = np.sqrt(market.steps)[:, None, None] * each
    sizes = np.sqrt(np.maximum(values / values[0], NULL))
    return Lognormal(market, np.ascontiguousarray(loadings), sizes, sigma, factor)


def _square_roots(times: Array, sigma: tuple[Curve, ...], rho: Array) -> Array:
    """A square root of each step's covariance ρ ∫ σ σᵀ dt, of shape (dates, assets, assets).

    It is each asset's spread times the symmetric root of the step's correlation. That varies
    smoothly with σ, even through 0, as a vega needs.
    """
    ends = np.unique(np.concatenate([times, *map(knots, sigma)]))
    ends = ends[ends <= times[-1]]
    pieces = np.column_stack([value_at(curve, ends) for curve in sigma])
    lengths, starts = np.diff(ends, prepend=0.0), np.append(0, ends.searchsorted(times[:-1]) + 1)
    products = np.add.reduceat(np.einsum("i,ia,ib->iab", lengths, pieces, pieces), starts)
    signs = np.where(np.add.reduceat(lengths[:, None] * pieces, starts) < 0, -1.0, 1.0)
    scales = signs * np.sqrt(np.einsum("iaa->ia", products))
    outer = scales[:, :, None] * scales[:, None, :]
    alike = np.divide(products, outer, out=np.ones_like(outer), where=outer != 0)
    alike = np.where(outer != 0, alike, np.eye(len(rho)))
    values, vectors = np.linalg.eigh(rho * alike)
    roots = np.sqrt(np.where(values > NULL, values, 0.0))
    return scales[:, :, None] * (vectors * roots[:, None, :] @ vectors.swapaxes(1, 2))


def read_correlation(value: Any) -> float | list[list[float]]:
    """One correlation for all pairs, or their matrix. Raises Invalid if it is neither."""
    entry = number(-1, 1)
    if not is_list(value):
        return float(entry(value))
    rows: list[list[float]] = listed(listed(entry))(value)
    if any(len(row) != len(rows) for row in rows):
        raise Invalid(
            "is not a square matrix; write one number, or rows as in [[1, 0.5], [0.5, 1]]"
        )
    matrix = np.array(rows)
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise Invalid("is not a correlation matrix: put 1 all along its diagonal")
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        raise Invalid(
            f"is not a correlation matrix: it is not symmetric; make row {i + 1}, column {j + 1} "
            f"equal to row {j + 1}, column {i + 1}"
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise Invalid(
            f"is not a correlation matrix: it is not positive semidefinite (an eigenvalue is "
            f"{least:.3g}); check the signs, or move the entries towards 0"
        )
    return rows


def correlation_factor(rho: float | list[list[float]], assets: int) -> Array:
    """The upper-triangular U with U Uᵀ = rho, so that the first driver moves asset 1 alone.

    If rho is singular, an asset that the later ones explain in full gets a column of zeros.
    """
    matrix = np.array(np.broadcast_to(rho, (assets, assets)), dtype=float)
    np.fill_diagonal(matrix, 1.0)
    upper = np.zeros_like(matrix)
    for j in reversed(range(assets)):
        column = matrix[: j + 1, j] - upper[: j + 1, j + 1 :] @ upper[j, j + 1 :]
        if column[j] > 1e-13:
            upper[: j + 1, j] = column / np.sqrt(column[j])
    return upper
