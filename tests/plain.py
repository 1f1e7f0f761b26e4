"""The paper's four methods in plain NumPy and SciPy, importing nothing from the package.

It is the tests' independent truth and the benchmarks' baseline. Points are rows here. A model is
a workflow's table with the arithmetic call, and an integrand is `payoff(z @ matrix.T + offset)`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

METHODS = ("mc", "qmc", "cqmc", "cqmc_is")
BLOCK = 1024


@dataclass(frozen=True)
class Integrand:
    matrix: np.ndarray
    offset: np.ndarray
    payoff: Callable
    tilt: np.ndarray | None = None  # the drift, in the rotated coordinates

    def __call__(self, z):
        values = self.payoff(z @ self.matrix.T + self.offset)
        if self.tilt is None:
            return values
        return values * np.exp(-z @ self.tilt - self.tilt @ self.tilt / 2)


def call_over_first_normal(moved, rest, slope):
    """E (moved exp(slope Z) - rest)+."""
    with np.errstate(divide="ignore"):
        root = np.log(np.maximum(rest, 0) / moved) / slope
    return moved * np.exp(slope**2 / 2) * ndtr(slope - root) - rest * ndtr(-root)


def lognormal(model, K, d, preintegrated):
    S0, sigma = np.atleast_1d(model["S0"]), np.atleast_1d(model["sigma"])
    assets, dt, discount = len(S0), model["T"] / d, np.exp(-model["r"] * model["T"])
    rho = np.array(np.broadcast_to(model.get("rho", 1.0), (assets, assets)))
    np.fill_diagonal(rho, 1.0)
    upper = np.linalg.cholesky(rho[::-1, ::-1])[::-1, ::-1]  # the first driver is asset 1's own
    matrix = np.kron(np.tri(d) * np.sqrt(dt), sigma[:, None] * upper)
    growth = np.outer(
        dt * np.arange(1, d + 1), model["r"] - np.array(model.get("q", 0)) - sigma**2 / 2
    )
    offset = (np.log(S0 * model.get("weights", 1) / d) + growth).ravel()
    if not preintegrated:
        return Integrand(matrix, offset, lambda x: discount * np.maximum(np.exp(x).sum(1) - K, 0))
    first = (matrix[:, 0] > 0).astype(float)

    def payoff(x):
        terms = np.exp(x)
        return discount * call_over_first_normal(
            terms @ first, K - terms @ (1 - first), matrix[0, 0]
        )

    return Integrand(matrix[:, 1:], offset, payoff)


def heston(model, K, d, preintegrated):
    S0, V0, theta, kappa, xi, rho = (model[k] for k in ("S0", "V0", "theta", "kappa", "xi", "rho"))
    dt, discount, own = model["T"] / d, np.exp(-model["r"] * model["T"]), np.sqrt(1 - rho**2)

    def average(x):
        steps, V, log_price, total = np.ascontiguousarray(x.T), V0, 0.0, 0.0
        for w, b in zip(steps[0::2], steps[1::2], strict=True):
            positive = np.maximum(V, 0)
            root = np.sqrt(positive * dt)
            drift = (model["r"] - model.get("q", 0) - positive / 2) * dt
            log_price = log_price + drift + root * (rho * b + own * w)
            V = V + kappa * (theta - positive) * dt + xi * root * b
            total = total + np.exp(log_price)
        return S0 * total / d

    matrix, offset, slope = np.eye(2 * d), np.zeros(2 * d), own * np.sqrt(V0 * dt)
    if not preintegrated:
        return Integrand(matrix, offset, lambda x: discount * np.maximum(average(x) - K, 0))
    return Integrand(
        matrix[:, 1:], offset, lambda x: discount * call_over_first_normal(average(x), K, slope)
    )


def gradients(function, z, step=1e-5):
    moves = step * np.eye(z.shape[1])
    return np.column_stack([function(z + move) - function(z - move) for move in moves]) / (2 * step)


def optimal_drift(integrand):
    size = integrand.matrix.shape[1]

    def loss(z):
        around = z + 1e-5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        logs = np.log(np.maximum(integrand(around), 1e-300))
        return z @ z / 2 - logs[0], z - (logs[1 : size + 1] - logs[size + 1 :]) / 2e-5

    return minimize(loss, np.full(size, size**-0.5), jac=True, method="BFGS").x


def prepare(model, K, d, method):
    build = heston if model["type"] == "heston" else lognormal
    f = build(model, K, d, preintegrated=method.startswith("cqmc"))
    if method == "mc":
        return f
    if method == "cqmc_is":
        drift = optimal_drift(f)
        f = Integrand(f.matrix, f.offset + f.matrix @ drift, f.payoff, drift)
    slopes = gradients(f, ndtri(qmc.Sobol(f.matrix.shape[1], bits=52, seed=1).random(256)))
    rotation = np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1]
    tilt = None if f.tilt is None else f.tilt @ rotation
    return Integrand(f.matrix @ rotation, f.offset, f.payoff, tilt)


def repetition(integrand, method, sizes, rng):
    """The estimates at each of the rising `sizes`, which are prefixes of one sequence."""
    dimension = integrand.matrix.shape[1]
    sobol = None if method == "mc" else qmc.Sobol(dimension, seed=rng)
    total, count, means = 0.0, 0, []
    for n in sizes:
        while count < n:
            size = min(BLOCK, n - count)
            z = (
                ndtri(sobol.random(size) + 2.0**-31)
                if sobol
                else rng.standard_normal((size, dimension))
            )
            total, count = total + integrand(z).sum(), count + size
        means.append(total / n)
    return means


def estimates(model, K, d, method, sizes, repetitions, seed=0):
    """n by repetition."""
    integrand, rng = prepare(model, K, d, method), np.random.default_rng(seed)
    return np.array([repetition(integrand, method, sizes, rng) for _ in range(repetitions)]).T
