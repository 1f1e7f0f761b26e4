"""Heston's stochastic volatility, whatever the scheme that steps it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.paths import Noise
from sweep.finance.dynamics.dynamics import Aim, Dynamics, Lines, Market
from sweep.finance.dynamics.lognormal import Gaussian
from sweep.kernels.conditional import aimed_lines


class Variance(NamedTuple):
    """dV = κ(θ - V) dt + ξ √V dB and dS/S = (r - q) dt + √V (ρ dB + √(1 - ρ²) dW)."""

    V0: float
    theta: float
    kappa: float
    xi: float
    rho: float


@dataclass(frozen=True)
class Heston(Dynamics):
    """A subclass is a scheme. Given the variance's path the prices are lognormal, and that is
    all that a contract needs to know."""

    market: Market
    variance: Variance
    substeps: int | Integers  # before every date, or before each

    CAVEAT: ClassVar[str | None]  # what a price's interval leaves out
    ROUGHNESS: ClassVar[str]  # why theory promises no rate

    @abstractmethod
    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        """Two arrays, date by point, from the variance's normals in every `stride`-th row of z.

        With a stride of 2 the rows between are the price's own noise, and the first result is
        log(S / forward). With 1 that noise is left out: the first result is the log of the
        conditional mean, and the second the variance left to add since the date before.
        """

    @cached_property
    def steps(self) -> Array:
        """The length of a step, for each date."""
        return self.market.steps / self.substeps

    @cached_property
    def growth(self) -> Array:
        return self.market.growth[:, 0]

    def both_noises(self) -> Noise:
        """The normals of a stride of 2."""
        return Noise(np.repeat(self.steps, self.substeps), np.ones(2))

    def variance_noise(self, with_prices: bool) -> Noise:
        """Those of a stride of 1; `with_prices`, then one of the price's own for each date."""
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

    def gaussian(self) -> Gaussian:
        return Gaussian(self.market, self.spreads()[:, :, None], np.ones(1))

    def spreads(self) -> Array:
        return np.sqrt(self.steady_variances)[:, None]

    @property
    def own_share(self) -> float:
        return 1.0 if self.is_gaussian else math.sqrt(1 - self.variance.rho**2)

    def own_spreads(self) -> Array:
        """The variance may fall far below its mean, the more so the further Feller's bound is."""
        spreads = self.spreads()
        wander = self.variance.xi * self.market.steps[:, None] / np.maximum(spreads, 1e-100)
        return spreads * max(self.own_share, 0.05) / (1 + np.minimum(wander, 4.0))

    def first_spread(self) -> float | None:
        """That of the price's own noise in the first step, if it is known today."""
        return None

    def lines(self, aim: Aim | None) -> Lines:
        if aim and self.is_gaussian:
            return self.gaussian().lines(aim)
        if aim is None or abs(self.variance.rho) == 1:
            return Lines(_Points(self), self.both_noises())
        later = np.cumsum(aim.exposure[::-1, 0])[::-1]
        if aim.first_step:
            later = np.eye(1, later.size)[0]
        trace = _Aimed(self, np.ascontiguousarray(later / (np.abs(later).max() or 1.0)))
        return Lines(trace, self.variance_noise(with_prices=True), moves=bool(later.any()))


@dataclass(frozen=True)
class _Points:
    dynamics: Heston

    def __call__(self, z: Array) -> tuple[Array, Array]:
        logs, _ = self.dynamics.paths(z, stride=2)
        logs += self.dynamics.growth[:, None]
        return logs, np.zeros((len(logs), 1))


@dataclass(frozen=True)
class _Aimed:
    """Each path of the variance has a line of its own, in the price's own noise."""

    dynamics: Heston
    later: Array  # the exposure to each date's step

    def __call__(self, z: Array) -> tuple[Array, Array]:
        logs, variances = self.dynamics.paths(z, stride=1)
        slopes = aimed_lines(logs, variances, self.later, z[-len(logs) :])
        logs += self.dynamics.growth[:, None]
        return logs, slopes
