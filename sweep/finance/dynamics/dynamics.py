"""What moves the prices: the log prices at the fixing dates, as functions of standard normals.

Any dynamics give `Lines`, and that is enough to price every contract. Two families offer more, and
`finance.sums` has faster forms for them: `GaussianLogs`, whose log prices are linear in the
normals, and `GivenVariance`, whose log prices are so once the variance's path is known.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import Curve, integral
from sweep.core.paths import Noise, Transform, unit
from sweep.kernels.conditional import aimed_lines
from sweep.kernels.linear import walk

NULL = 1e-12  # an eigenvalue of a correlation matrix that is this small is only rounding
# Of a log price. Intervals on lookbacks and floating strikes held up to 60, and failed at 120.
_MOST_VARIANCE = 50.0


@dataclass(frozen=True)
class Market:
    """The spots and forwards of some assets, at distinct and rising dates after today."""

    spots: Array  # (assets,)
    times: Array  # (dates,), in years
    r: Curve
    q: tuple[Curve, ...]  # for each asset

    @property
    def steps(self) -> Array:
        """The time from the date before, or from today, to each date."""
        return np.diff(self.times, prepend=0.0)

    @property
    def growth(self) -> Array:
        """log(forward / spot), of shape (dates, assets)."""
        return np.column_stack([self._growth(q) for q in self.q])

    def _growth(self, q: Curve) -> Array:
        if isinstance(self.r, dict) or isinstance(q, dict):
            return integral(self.r, self.times) - integral(q, self.times)
        return (self.r - q) * self.times


@dataclass(frozen=True)
class Aim:
    """The direction along which a contract would like to be integrated."""

    exposure: Array  # (dates, assets): what a rise of each log price adds to the payoff
    first_step: bool = False  # move only the first step, which scales all later prices alike
    together: bool = False  # move all the assets of a date by one factor


@dataclass(frozen=True)
class Lines:
    """Each point as a line, on which log(price / spot) = a + b t for one more standard normal t.

    `trace` gives a and b from a block of the normals of `noise`, or from its image under
    `transform` if there is one. Both have a row for each date and asset, date by date, and a column
    for each point; b may have one column for all. The other fields are those of `core.paths.Paths`.
    """

    trace: Callable[[Array], tuple[Array, Array]]
    noise: Noise
    transform: Transform | None = None
    rows: int = 0
    direction: Array | None = None
    moves: bool = False  # whether b is other than 0, so that t must be integrated out


class Dynamics(ABC):
    """A subclass needs a `market`, `lines` and `spreads`. The rest declares what more it offers."""

    market: Market

    # Whether each price's mean is exactly the market's forward, time steps and all. If so, `best`
    # may use put-call parity, and an option that is sure to be exercised has a closed form.
    keeps_forwards: ClassVar[bool] = False

    @abstractmethod
    def lines(self, aim: Aim | None) -> Lines:
        """Lines that run as near to the aim as the noise allows. With no aim, b must be 0.

        Dynamics that cannot integrate a normal out may give b = 0 for every aim.
        """

    @abstractmethod
    def spreads(self) -> Array:
        """Roughly the standard deviation of each step's log return, of shape (dates, assets)."""

    @property
    def own_share(self) -> float:
        """The share of a log price's standard deviation that lines can take out."""
        return 1.0

    def own_spreads(self) -> Array:
        """`spreads`, less what other noise explains.

        A point's mean along its line is smooth in a log price on this scale, whatever the contract,
        so it sets the step of a Greek.
        """
        return self.spreads()

    def heavy_tails(self, horizon: float) -> str | None:
        """Why no sample shows the mean of a payoff that grows with the prices up to `horizon`."""
        variance = (self.spreads() ** 2).sum(axis=0).max()
        if variance <= _MOST_VARIANCE:
            return None
        return f"a log price has a variance of {variance:.3g}, so rare paths hold its mean"

    @property
    def volatilities(self) -> tuple[Curve, ...] | None:
        """Each asset's σ, if it follows dS/S = (r - q) dt + σ dW."""
        return None

    @property
    def simplest(self) -> "Dynamics":
        """Dynamics that give the prices the same law, from as few normals as can be."""
        return self

    @property
    def gaussian(self) -> "GaussianLogs | None":
        """These dynamics, if the log prices are linear in their normals."""
        return None

    @property
    def given_variance(self) -> "GivenVariance | None":
        """These dynamics, if the log prices are Gaussian given the path of their variance."""
        return None


@dataclass(frozen=True)
class RunningSum:
    """The `Transform` offset + L z of `GaussianLogs`, at a cost of `assets` a coordinate."""

    loadings: Array
    offset: Array

    def __call__(self, z: Array, out: Array) -> None:
        walk(self.loadings, self.offset, z, out)


@dataclass(frozen=True)
class GaussianLogs(Dynamics):
    """log(price / spot) = centres + L z, where z has one normal for each date and driver.

    Over the step to date i the log prices gain `loadings[i]` times that date's normals, so L is a
    running sum, and is never formed unless `matrix` is asked for.
    """

    market: Market
    loadings: Array  # (dates, assets, drivers)
    sizes: Array  # (drivers,): how much each driver matters
    # Whether these are the coordinates of `stepwise`.
    is_stepwise: bool = field(default=False, kw_only=True)

    keeps_forwards = True

    @property
    def gaussian(self) -> "GaussianLogs":
        return self

    @property
    def stepwise(self) -> "GaussianLogs | None":
        """The same prices in the paper's coordinates, if there are such.

        There the first normal is the first step of asset 1's own noise, and each later normal moves
        one more price, in order of time. The estimates of a method depend on its coordinates.
        """
        return None

    @cached_property
    def noise(self) -> Noise:
        """Its clock is the variance that the assets gather. No step is quite 0, for the bridge."""
        steps = (self.spreads() ** 2).sum(axis=1)
        return Noise(steps + 1e-9 * (steps.max() or 1.0), self.sizes)

    @cached_property
    def covariances(self) -> Array:
        """Those of the log prices at each date, of shape (dates, assets, assets)."""
        return np.cumsum(self.loadings @ self.loadings.swapaxes(1, 2), axis=0)

    @cached_property
    def variances(self) -> Array:
        """Those of the log prices, of shape (dates, assets)."""
        return np.cumsum(self.spreads() ** 2, axis=0)

    @property
    def centres(self) -> Array:
        """The means of log(price / spot), of shape (dates, assets)."""
        return self.market.growth - self.variances / 2

    def matrix(self) -> Array:
        """L, of shape (dates × assets, dates × drivers)."""
        dates, assets, _ = self.loadings.shape
        blocks = np.tri(dates)[:, None, :, None] * self.loadings.swapaxes(0, 1)
        return blocks.reshape(dates * assets, -1)

    def spreads(self) -> Array:
        return np.sqrt(np.einsum("iak,iak->ia", self.loadings, self.loadings))

    def own_spreads(self) -> Array:
        """An asset that the others explain in full keeps a twentieth, lest a step be 0."""
        spreads = self.spreads()
        shapes = self.loadings / np.where(spreads > 0, spreads, 1.0)[:, :, None]
        correlations = shapes @ shapes.swapaxes(1, 2) + NULL * np.eye(spreads.shape[1])
        shares = np.einsum("iaa->ia", np.linalg.inv(correlations)) ** -0.5
        return spreads * np.where(shares > 1e-4, shares, 0.05)

    def moved(self, z: Array) -> Array:
        """L z for one vector z, of shape (dates, assets)."""
        steps = np.einsum("iak,ik->ia", self.loadings, z.reshape(len(self.loadings), -1))
        return np.cumsum(steps, axis=0)

    def pulled(self, exposure: Array) -> Array:
        """Lᵀ exposure: the gradient in z of Σ exposure × log price, for (dates, assets) of it."""
        later = np.cumsum(exposure[::-1], axis=0)[::-1]
        return np.einsum("iak,ia->ik", self.loadings, later).ravel()

    def moving(self, moves: Array) -> Array:
        """The shortest normals, (dates, drivers), that give each step these (dates, assets) moves.

        A date at which no normals can do so gets zeros.
        """
        scales = self.spreads()
        scales[scales == 0] = 1.0
        inverse = np.linalg.pinv(self.loadings / scales[:, :, None], rcond=1e-7)
        z = np.einsum("ika,ia->ik", inverse, moves / scales)
        missed = np.abs(np.einsum("iak,ik->ia", self.loadings, z) - moves).max(axis=1)
        return z * (missed <= 1e-11 * np.abs(moves).max())[:, None]

    def first_direction(self) -> Array | None:
        """The unit vector that moves only the first step of asset 1, if there is one."""
        if self.is_stepwise:
            return np.eye(1, self.noise.dimension)[0]
        return unit(
            self.moving(np.eye(1, self.variances.size).reshape(self.variances.shape)).ravel()
        )

    def lines(self, aim: Aim | None) -> Lines:
        return self.lines_along(self._direction(aim) if aim else None)

    def lines_along(self, direction: Array | None) -> Lines:
        """Parallel lines along any unit vector of the normals; with None, they do not move."""
        centres = self.centres.ravel()
        slopes = 0 * centres if direction is None else self.moved(direction).ravel()
        transform = RunningSum(self.loadings, centres)
        moves = direction is not None
        return Lines(_Parallel(slopes), self.noise, transform, centres.size, direction, moves)

    def _direction(self, aim: Aim) -> Array | None:
        """The unit vector along which the exposure grows fastest, of those that the aim allows."""
        steps = self.pulled(aim.exposure).reshape(len(self.loadings), -1)
        if aim.together and self.loadings.shape[1] > 1:
            z = self.moving(np.ones(self.loadings.shape[:2]))
            gross = np.abs(aim.exposure.sum(axis=0)).sum()
            net = np.cumsum(aim.exposure[::-1].sum(axis=1))[::-1]
            net = net if np.abs(net).max() > 1e-9 * gross else np.ones_like(net)
            steps = z * (net / np.maximum((z * z).sum(axis=1), 1e-300))[:, None]
        if aim.first_step:
            steps[np.arange(len(steps)) != steps.any(axis=1).argmax()] = 0.0
        return unit(steps.ravel())


@dataclass(frozen=True)
class _Parallel:
    """The `trace` of lines that all have the same slopes, and whose a is given."""

    slopes: Array

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return x, self.slopes[:, None]


class GivenVariance(Dynamics):
    """One asset whose variance is random, and whose prices are lognormal given its path.

    Each time step has two normals: the price's own, and the variance's. Lines run in the price's
    own noise, so each path of the variance has a line with slopes of its own.
    """

    keeps_forwards = True

    @abstractmethod
    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        """Two (dates, points) arrays, from the variance's normals in every `stride`-th row of z.

        With a stride of 2 the rows between are the price's own noise, and the first result is
        log(price / forward). With 1 that noise is left out: the first result is then the log of the
        conditional mean of price / forward, and the second the variance that the price's own noise
        would have added since the date before.
        """

    @abstractmethod
    def both_noises(self) -> Noise:
        """The normals that `paths` takes with a stride of 2."""

    @abstractmethod
    def variance_noise(self, with_prices: bool) -> Noise:
        """Those that it takes with a stride of 1; `with_prices`, then the price's for each date."""

    @property
    @abstractmethod
    def has_own_noise(self) -> bool:
        """Whether the variance's path leaves the price any noise to integrate out."""

    def first_spread(self) -> float | None:
        """The standard deviation of the price's own noise in the first step, if known today."""
        return None

    @property
    def given_variance(self) -> "GivenVariance":
        return self

    def lines(self, aim: Aim | None) -> Lines:
        if aim and self.simplest is not self:
            return self.simplest.lines(aim)
        growth = self.market.growth
        if aim is None or not self.has_own_noise:
            return Lines(_Points(self, growth), self.both_noises())
        later = np.cumsum(aim.exposure[::-1, 0])[::-1]
        if aim.first_step:
            later = np.eye(1, later.size)[0]
        trace = _Aimed(self, growth, np.ascontiguousarray(later / (np.abs(later).max() or 1.0)))
        return Lines(trace, self.variance_noise(with_prices=True), moves=bool(later.any()))


@dataclass(frozen=True)
class _Points:
    """The `trace` of lines that do not move, from both noises."""

    dynamics: GivenVariance
    growth: Array

    def __call__(self, z: Array) -> tuple[Array, Array]:
        logs, _ = self.dynamics.paths(z, stride=2)
        logs += self.growth
        return logs, np.zeros((len(logs), 1))


@dataclass(frozen=True)
class _Aimed:
    """The `trace` of a line in the price's own noise, for each path of the variance."""

    dynamics: GivenVariance
    growth: Array
    exposure: Array  # (dates,): to the step that ends at each date

    def __call__(self, z: Array) -> tuple[Array, Array]:
        logs, variances = self.dynamics.paths(z, stride=1)
        slopes = aimed_lines(logs, variances, self.exposure, z[-len(logs) :])
        logs += self.growth
        return logs, slopes
