"""-(a u')' = 1 on (0, 1), with u(0) = 0, no flux at 1, and a coefficient that is affine in y.

a(x) = 1 + Σ (y_j - 1/2) size sin(jπx) / j^decay, for y uniform on the cube. The mesh has equal
cells, and a is taken at their midpoints. The flux a u' is 1 - x, so the solution by linear elements
is a sum over the cells.

The weights are of the form that Kuo, Schwab and Sloan (2012) derive for this problem.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

POWER = 4 / 3  # 2 / (1 + λ), as λ falls to 1/2 and the rate rises to 1/n


def end_value(y: Array, size: float, decay: float, cells: int) -> Array:
    """u(1), for the coefficient that each row of y gives."""
    x, modes = _field(y.shape[1], size, decay, cells)
    return 1 / (1 + (y - 0.5) @ modes) @ (1 - x) / cells


def mean(d: int, size: float, decay: float, cells: int) -> float:
    """E u(1) on the same mesh and with the same d terms, by quadrature in one variable.

    1/a is the integral of exp(-t a) over t > 0, and the mean of that is a product over the terms.
    """
    x, modes = _field(d, size, decay, cells)
    t, weights = np.polynomial.laguerre.laggauss(60)
    halves = np.maximum(np.abs(modes[..., None]) * t / 2, 1e-100)
    return float((np.sinh(halves) / halves).prod(axis=0) @ weights @ (1 - x) / cells)


def product_weight(j: int, size: float, decay: float) -> float:
    return float((size / j**decay) ** POWER)


def order_weight(order: int) -> float:
    return float(math.factorial(order) ** POWER)


def _field(d: int, size: float, decay: float, cells: int) -> tuple[Array, Array]:
    """The midpoints, of shape (cells,), and each term of a there, of shape (d, cells)."""
    x, j = (np.arange(cells) + 0.5) / cells, np.arange(1, d + 1)[:, None]
    return x, size * np.sin(j * np.pi * x) / j**decay
