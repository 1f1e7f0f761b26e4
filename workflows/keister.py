"""Keister's integral, of cos|x| exp(-|x|²) over all of d-dimensional space."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import hyp1f1

Array = NDArray[np.float64]


def function(z: Array) -> Array:
    """With x = z/√2, the weight exp(-|x|²) is π^(d/2) times the normal density."""
    return np.pi ** (z.shape[1] / 2) * np.cos(np.linalg.norm(z, axis=1) / np.sqrt(2))


def integral(d: int) -> float:
    return float(np.pi ** (d / 2) * hyp1f1(d / 2, 1 / 2, -1 / 4))
