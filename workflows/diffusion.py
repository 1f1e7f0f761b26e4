"""-(a u')' = 1 on (0, 1), with u(0) = 0, no flux at 1, and a lognormal coefficient a.

log a(x) = sigma Σ z_j √2 sin(jπx) / j^decay. The mesh has equal cells, and a is taken at their
midpoints. The flux a u' is 1 - x, so the solution by linear elements is a sum over the cells.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def end_value(z: Array, sigma: float, decay: float, cells: int) -> Array:
    """u(1), for the coefficient that each row of z gives."""
    x, modes = _field(z.shape[1], sigma, decay, cells)
    return np.exp(-z @ modes) @ (1 - x) / cells


def mean(d: int, sigma: float, decay: float, cells: int) -> float:
    """E u(1) on the same mesh and with the same d terms, since 1/a is lognormal too."""
    x, modes = _field(d, sigma, decay, cells)
    return float(np.exp((modes**2).sum(axis=0) / 2) @ (1 - x) / cells)


def _field(d: int, sigma: float, decay: float, cells: int) -> tuple[Array, Array]:
    """The midpoints, and each term of log a there."""
    x, j = (np.arange(cells) + 0.5) / cells, np.arange(1, d + 1)[:, None]
    return x, sigma * np.sqrt(2) * np.sin(j * np.pi * x) / j**decay
