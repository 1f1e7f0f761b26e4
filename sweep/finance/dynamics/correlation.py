"""Correlation matrices: reading one, and factoring it even when it is singular."""

from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Invalid, is_list, listed, number

_ROUNDING = 1e-10


def read(value: Any) -> float | list[list[float]]:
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


def factor(rho: float | list[list[float]], assets: int) -> Array:
    """The upper-triangular U with U Uᵀ = rho, so that the first driver moves asset 1 alone."""
    matrix = np.array(np.broadcast_to(rho, (assets, assets)), dtype=float)
    np.fill_diagonal(matrix, 1.0)
    upper = np.zeros_like(matrix)
    for j in reversed(range(assets)):
        column = matrix[: j + 1, j] - upper[: j + 1, j + 1 :] @ upper[j, j + 1 :]
        if column[j] > 1e-13:
            upper[: j + 1, j] = column / np.sqrt(column[j])
    return upper
