"""Genz's six families of test functions on the unit cube, and their integrals."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import quad
from scipy.special import erf

Array = NDArray[np.float64]


def coefficients(d: int, difficulty: float) -> tuple[Array, Array]:
    """The scales a, which fall as 1/j and sum to `difficulty`, and the offsets w."""
    j = np.arange(1, d + 1)
    return difficulty / j / (1 / j).sum(), 0.2 + 0.6 * (j * (np.sqrt(5) - 1) / 2 % 1)


def function(u: Array, family: str, difficulty: float) -> Array:
    a, w = coefficients(d := u.shape[1], difficulty)
    return {
        "oscillatory": lambda: np.cos(2 * np.pi * w[0] + u @ a),
        "product_peak": lambda: (1 / (a**-2 + (u - w) ** 2)).prod(axis=1),
        "corner_peak": lambda: (1 + u @ a) ** -(d + 1),
        "gaussian": lambda: np.exp(-((u - w) ** 2) @ a**2),
        "continuous": lambda: np.exp(-np.abs(u - w) @ a),
        "discontinuous": lambda: np.exp(u @ a) * (u[:, :2] <= w[:2]).all(axis=1),
    }[family]()


def integral(d: int, family: str, difficulty: float) -> float:
    a, w = coefficients(d, difficulty)
    if family == "corner_peak":  # a mixture of exponentials; the closed form has 2^d terms
        return quad(_gamma_mixture, 0, np.inf, args=(a,), epsabs=0, epsrel=1e-13)[0]
    factors = {
        "oscillatory": np.sinc(a / (2 * np.pi)),
        "product_peak": a * (np.arctan(a * w) + np.arctan(a * (1 - w))),
        "gaussian": np.sqrt(np.pi) / (2 * a) * (erf(a * w) + erf(a * (1 - w))),
        "continuous": -(np.expm1(-a * w) + np.expm1(-a * (1 - w))) / a,
        "discontinuous": np.expm1(a * np.where(np.arange(d) < 2, w, 1)) / a,
    }[family]
    phase = np.cos(2 * np.pi * w[0] + a.sum() / 2) if family == "oscillatory" else 1
    return float(phase * factors.prod())


def _gamma_mixture(t: float, a: Array) -> float:
    return math.exp(np.log(-np.expm1(-a * t) / a).sum() - t - math.lgamma(a.size + 1))
