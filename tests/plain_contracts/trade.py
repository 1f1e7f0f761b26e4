"""A model's table, read by the manual's words. Dates are ISO text."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np


@dataclass(frozen=True)
class Trade:
    """A curve is a pair: the ends of its pieces, of which the last is infinite, and its values."""

    spots: np.ndarray
    weights: np.ndarray
    sigma: list
    q: list
    r: tuple
    correlation: np.ndarray
    heston: tuple | None
    scheme: str | None
    substeps: int
    T: float
    times: np.ndarray  # of every fixing that is not past; the spot's is 0
    past: list
    K: float
    payoff: str
    average: str
    floating: bool
    lower: float
    upper: float
    knocks_in: bool
    output: str
    asset: int

    @classmethod
    def of(cls, table):
        get, spots = table.get, np.atleast_1d(table["S0"]).astype(float)

        def years(when):
            if not isinstance(when, str):
                return float(when)
            return (date.fromisoformat(when) - date.fromisoformat(table["today"])).days / 365

        def curve(given):
            if not isinstance(given, dict):
                return np.array([np.inf]), np.array([float(given)])
            return np.array([*map(years, given["until"][:-1]), np.inf]), np.array(given["values"])

        def curves(given):
            return [*map(curve, given if isinstance(given, list) else [given] * len(spots))]

        T, is_heston = years(table["T"]), table["type"] == "heston"
        times = [*map(years, get("fixings", []))] or T * np.arange(1, table["d"] + 1) / table["d"]
        correlation = np.full((len(spots), len(spots)), get("rho", 1), dtype=float)
        np.fill_diagonal(correlation, 1)
        return cls(
            *(spots, np.array(get("weights", [1]), dtype=float)),
            *(curves(get("sigma", 0)), curves(get("q", 0)), curve(table["r"]), correlation),
            tuple(table[k] for k in ("V0", "theta", "kappa", "xi", "rho")) if is_heston else None,
            *(get("scheme", "euler") if is_heston else None, get("substeps", 1), T),
            np.array([0.0] * get("include_spot", False) + list(times)),
            *(get("past_fixings", []), get("K", 1), get("payoff", "call")),
            *(get("average", "arithmetic"), get("floating", False)),
            *(get("lower", -np.inf), get("upper", np.inf), get("knock") == "in"),
            *(get("output", "price"), get("asset", 1) - 1),
        )

    @property
    def discount(self):
        return np.exp(-area(self.T, self.r))

    @property
    def count(self):
        return len(self.times) + len(self.past)

    @property
    def digital(self):
        return self.payoff.startswith("digital")

    @property
    def has_barrier(self):
        return np.isfinite([self.lower, self.upper]).any()

    @property
    def unit(self):
        """The rough size of a payment."""
        if self.digital:
            return 1.0
        if self.average == "geometric" and not self.floating:
            return 0.2 * np.prod(self.spots**self.weights)
        return 0.2 * np.abs(self.weights) @ self.spots

    def log_forwards(self):
        """Date by asset."""
        carry = [area(self.times, self.r) - area(self.times, q) for q in self.q]
        return np.log(self.spots) + np.transpose(carry)

    def covariance(self):
        """Of the lognormal model's log prices, date by date and within that asset by asset."""
        both = np.minimum.outer(self.times, self.times)
        blocks = np.array([[area(both, a, b) for b in self.sigma] for a in self.sigma])
        blocks = blocks * self.correlation[:, :, None, None]
        return blocks.transpose(2, 0, 3, 1).reshape(len(both) * len(self.spots), -1)

    def pays(self, receives, gives):
        """Undiscounted, where the call is on `receives` less `gives`. It pays at a tie."""
        if self.digital:
            return 1.0 * ((receives >= gives) == (self.payoff == "digital_call"))
        return np.maximum((receives - gives) * (1 if self.payoff == "call" else -1), 0)

    def bumped(self, by):
        """With the parameter of its Greek moved."""
        if self.output == "rho":
            return replace(self, r=(self.r[0], self.r[1] + by))
        moves = by * (np.arange(len(self.spots)) == self.asset)
        if self.output == "vega":
            sigma = [
                (ends, own + move) for (ends, own), move in zip(self.sigma, moves, strict=True)
            ]
            return replace(self, sigma=sigma)
        return replace(self, spots=self.spots + moves)

    def scale_of_change(self):
        """A move in that parameter over which the price bends."""
        least = np.sqrt(self.heston[0]) if self.heston else self.sigma[self.asset][1].min()
        future = self.times[self.times > 0] if self.times.any() else np.array([self.T])
        each_matters = self.has_barrier or self.floating or self.average in ("max", "min")
        first = future[0] if each_matters else future.mean() * (len(future) / self.count)
        if self.output == "vega":
            return least / max(1, least * np.sqrt(self.T))
        if self.output == "rho":
            return min(least / np.sqrt(self.T), 1 / self.T)
        return self.spots[self.asset] * min(least * np.sqrt(first), 0.5)


def area(times, *curves):
    """The integral from 0 of the product of the curves."""
    ends = np.unique(np.concatenate([own for own, _ in curves]))
    heights = np.prod([values[np.searchsorted(own, ends)] for own, values in curves], axis=0)
    starts = np.append(0, ends[:-1])
    return np.clip(np.asarray(times)[..., None] - starts, 0, ends - starts) @ heights
