"""Heston's stochastic volatility, and the schemes that step it through time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import exprel

from sweep.base.arrays import Array, Integers
from sweep.core.paths import Noise
from sweep.finance.dynamics.dynamics import Dynamics, GaussianLogs, GivenVariance, Market
from sweep.kernels.heston import euler, quadratic_exponential


class Variance(NamedTuple):
    """dV = κ(θ - V) dt + ξ √V dB and dS/S = (r - q) dt + √V (ρ dB + √(1 - ρ²) dW)."""

    V0: float
    theta: float
    kappa: float
    xi: float
    rho: float


def explosion_time(variance: Variance, power: float) -> float:
    """When E S^power becomes infinite, for a power outside [0, 1]; infinity if it never does."""
    v0, theta, kappa, xi, rho = variance
    push = rho * xi * power - kappa
    square = push**2 - xi**2 * power * (power - 1)
    root = np.sqrt(abs(square))
    if xi == 0 or v0 + kappa * theta == 0 or (square >= 0 and push <= 0):
        return np.inf
    if square == 0:
        return 2 / push
    return float(2 * (np.arctanh(root / push) if square > 0 else np.arctan2(root, push)) / root)


@dataclass(frozen=True)
class Heston(GivenVariance):
    """A subclass is a scheme: it defines `paths`, and the two texts below."""

    market: Market
    variance: Variance
    substeps: int | Integers  # the number of time steps before every date, or before each

    CAVEAT: ClassVar[str | None]  # what a price's interval leaves out
    ROUGHNESS: ClassVar[str]  # why theory promises no rate

    @cached_property
    def steps(self) -> Array:
        """The length of the time steps before each date."""
        return self.market.steps / self.substeps

    def both_noises(self) -> Noise:
        return Noise(np.repeat(self.steps, self.substeps), np.ones(2))

    def variance_noise(self, with_prices: bool) -> Noise:
        own = self.market.steps if with_prices else np.zeros(0)
        return Noise(np.repeat(self.steps, self.substeps), np.ones(1), own)

    @cached_property
    def steady_variances(self) -> Array:
        """What each date adds to the variance of the log price, if V keeps to its mean."""
        steady = replace(self, variance=self.variance._replace(xi=0.0, rho=0.0))
        return steady.paths(np.zeros((self.variance_noise(False).dimension, 1)), stride=1)[1][:, 0]

    @property
    def is_gaussian(self) -> bool:
        """Whether the variances that the price meets are certain."""
        V0, theta, kappa, xi, _ = self.variance
        return xi == 0 or (V0 == 0 and theta * kappa == 0)

    @cached_property
    def _steady(self) -> "_Steady":
        return _Steady(self.market, self.spreads()[:, :, None], np.ones(1))

    @property
    def simplest(self) -> Dynamics:
        return self._steady if self.is_gaussian else self

    def spreads(self) -> Array:
        return np.sqrt(self.steady_variances)[:, None]

    @property
    def has_own_noise(self) -> bool:
        return abs(self.variance.rho) < 1

    @property
    def own_share(self) -> float:
        return 1.0 if self.is_gaussian else math.sqrt(1 - self.variance.rho**2)

    def own_spreads(self) -> Array:
        """Less by a factor of up to 5, as the variance may fall far below its mean within a step.

        `wander` is roughly the standard deviation of V over its mean. The share is kept above a
        twentieth, lest a Greek's step be 0 at ρ = ±1.
        """
        spreads = self.spreads()
        wander = self.variance.xi * self.market.steps[:, None] / np.maximum(spreads, 1e-100)
        return spreads * max(self.own_share, 0.05) / (1 + np.minimum(wander, 4.0))

    def heavy_tails(self, horizon: float) -> str | None:
        if self.is_gaussian:
            return super().heavy_tails(horizon)
        time = explosion_time(self.variance, 2)
        if time > horizon:
            return None
        return f"under these parameters the price has no finite variance beyond {time:.3g} years"


class _Steady(GaussianLogs):
    """Heston's price where its variance is certain. One driver moves it, so it is stepwise."""

    @property
    def stepwise(self) -> GaussianLogs:
        return replace(self, is_stepwise=True)


class Euler(Heston):
    """The paper's log-Euler steps, fully truncated: max(V, 0) takes V's place wherever it is used.

    The price is a martingale exactly. The bias falls roughly as 1/substeps, but slowly where V
    often reaches 0, and can dwarf any tolerance.
    """

    CAVEAT = (
        "this is the price under Euler's steps, and the interval leaves out the Euler bias, which "
        'shrinks roughly as 1/substeps; for the model\'s own price, set scheme = "continuous"'
    )
    ROUGHNESS = "truncating Heston's variance at 0 leaves a kink"

    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        V0, theta, kappa, xi, rho = self.variance
        return euler((V0, theta, kappa, xi, rho), self.steps, int(self.substeps), z, stride)

    @property
    def is_gaussian(self) -> bool:
        """So it is too if there is only one step, which meets V0 alone."""
        return super().is_gaussian or self.steps.size * self.substeps == 1

    def first_spread(self) -> float:
        return math.sqrt((1 - self.variance.rho**2) * self.variance.V0 * self.steps[0])


class Andersen(Heston):
    """Andersen's quadratic-exponential steps, which keep V's mean and variance, and S's mean.

    Over a step h, ∫V dt is taken as θh + β(V + V' - 2θ), where β = h/2 is the trapezoid rule.
    Andersen's formulas divide by ξ; where that is 0, β = tanh(κh/2)/κ makes the steps exact.
    The bias falls as h² once κh and ξ²h/V are small, and may change sign before that. A step costs
    two to five of Euler's. `kernels.heston` has the formulas and the source.
    """

    CAVEAT = (
        "this is the price under Andersen's steps, and the interval leaves out their bias; for the "
        'model\'s own price, set scheme = "continuous"'
    )
    ROUGHNESS = "Andersen's variance jumps where its two laws meet"

    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        V0, xi = float(self.variance.V0), float(self.variance.xi)
        counts = np.full(self.steps.size, self.substeps, dtype=np.int64)
        return quadratic_exponential(V0, xi, self._table, counts, z, stride)

    @cached_property
    def _table(self) -> Array:
        """The (dates, 7) coefficients that `quadratic_exponential` describes."""
        (_, theta, kappa, xi, rho), h = self.variance, self.steps
        decay, span = np.exp(-kappa * h), h * exprel(-kappa * h)
        beta, rho = (h / 2, rho) if xi else (span / (1 + decay), 0.0)
        pull, own = theta * kappa * span, (1 - rho) * (1 + rho)
        moments = pull, decay, pull * span / 2, decay * span
        lean = rho * (1 + kappa * beta) - xi * rho**2 * beta / 2
        return np.column_stack([*moments, lean, theta * np.maximum(h - 2 * beta, 0), own * beta])


def tail_weight(kappa: float, xi: float, rho: float, h: float) -> float:
    """A number that is under 1 if Andersen's martingale correction is sure to exist for the step h.

    The correction is log E exp(A V'), and V' may have an exponential tail, whose scale is at most
    5ξ²(1 - exp(-κh))/6κ. This is A times that scale, and is at most 5ρξh/6.
    """
    lean = rho * (1 + kappa * h / 2) - xi * rho**2 * h / 4
    return float(5 / 6 * lean * xi * h * exprel(-kappa * h))
