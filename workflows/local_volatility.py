"""A call under local volatility, by Milstein's scheme, as Giles and Waterhouse (2009) use it.

The price follows dS = r S dt + b(S) dW over one year, with b(S) = sigma √(S0 S). That is Cox's
model of constant elasticity, so the limit of vanishing steps has a closed form. Level l takes 2^l
steps. Its normals build the Brownian path by bisection, so the first half of them give the same
path to the level below.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import ncx2

Array = NDArray[np.float64]


def steps(level: int) -> int:
    return int(2**level)


def call(z: Array, level: int, S0: float, K: float, r: float, sigma: float) -> Array:
    """The discounted payoffs, for normals of shape (n, 2^level). A price that reaches 0 stays."""
    dt, price = 0.5**level, np.full(len(z), float(S0))
    for dw in _increments(z).T:
        diffusion = sigma * np.sqrt(S0 * price) * dw
        milstein = sigma**2 * S0 / 4 * (dw**2 - dt)  # b b′ / 2 is the same at every price
        price = np.maximum(price * (1 + r * dt) + diffusion + milstein, 0.0) * (price > 0)
    return np.asarray(np.exp(-r) * np.maximum(price - K, 0.0))


def exact(S0: float, K: float, r: float, sigma: float) -> float:
    """The final price is a Poisson mixture of gamma variables, so of noncentral chi-squares."""
    scale = 4 * r / (sigma**2 * S0 * np.expm1(r))
    spot, strike = scale * S0 * np.exp(r), scale * K
    return float(S0 * ncx2.sf(strike, 4, spot) - K * np.exp(-r) * ncx2.cdf(spot, 2, strike))


def _increments(z: Array) -> Array:
    """The first normal gives W(1), the next the middle, the next two the quarters, and so on."""
    path = np.column_stack([np.zeros(len(z)), z[:, 0]])
    while (count := path.shape[1] - 1) < z.shape[1]:
        middles = (path[:, :-1] + path[:, 1:] + z[:, count : 2 * count] / np.sqrt(count)) / 2
        path = np.insert(path, np.arange(1, count + 1), middles, axis=1)
    return np.diff(path, axis=1)
