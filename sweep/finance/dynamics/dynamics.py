"""What any dynamics provide: prices at the fixing dates, as functions of standard normals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import Curve, integral
from sweep.core.paths import Noise, Transform


@dataclass(frozen=True)
class Market:
    """The spots and forwards of some assets, at distinct and rising dates after today."""

    spots: Array
    times: Array
    r: Curve
    q: tuple[Curve, ...]

    @property
    def steps(self) -> Array:
        return np.diff(self.times, prepend=0.0)

    @property
    def growth(self) -> Array:
        """log(forward / spot), date by asset."""
        return np.column_stack([self._growth(q) for q in self.q])

    def _growth(self, q: Curve) -> Array:
        if isinstance(self.r, dict) or isinstance(q, dict):
            return integral(self.r, self.times) - integral(q, self.times)
        return (self.r - q) * self.times


@dataclass(frozen=True)
class Aim:
    """The direction in which a contract would like to be smoothed."""

    exposure: Array  # date by asset: what a rise of each log price adds to the payoff
    first_step: bool = False  # move only the first step, which scales all later prices alike
    together: bool = False  # move all assets of a date by one factor


@dataclass(frozen=True)
class Lines:
    """Each point as a line, along which log(price / spot) = a + b t for one more standard normal t.

    `trace` turns what the transform writes into a and b, each with a row for every date and asset.
    b has one column if all points share it. The other fields are those of a `PathIntegrand`.
    """

    trace: Callable[[Array], tuple[Array, Array]]
    noise: Noise
    transform: Transform | None = None
    rows: int = 0
    direction: Array | None = None
    moves: bool = False  # whether b is other than 0


class Dynamics(ABC):
    market: Market

    @abstractmethod
    def lines(self, aim: Aim | None) -> Lines:
        """Lines that run as near to the aim as the noise allows; with no aim, b is 0."""

    @abstractmethod
    def spreads(self) -> Array:
        """Roughly the standard deviation of each step's log return, date by asset."""

    @property
    def own_share(self) -> float:
        """The part of a price's standard deviation that a line can take out."""
        return 1.0

    def own_spreads(self) -> Array:
        """`spreads`, less what other noise explains: the scale on which a point's mean along its
        line is smooth in the log price, whatever the contract."""
        return self.spreads()
