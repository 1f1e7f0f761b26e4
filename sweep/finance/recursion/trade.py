"""A barrier or a lookback on one lognormal asset, as a random walk and a payoff on its end.

- Under barriers, the walk is the log price.
- The largest of the log prices is Y₁ + max(0, Y₂ + max(0, Y₃ + …)), for steps Y. So it is the end
  of a walk that takes the steps from last to first, and is held at 0 (Lindley's recursion).
- A floating strike pays on log(extreme / price), which takes the steps -Y and is held at 0. The
  last price multiplies a call or a put, so for those it serves as the numeraire.

Every Greek is a derivative with respect to the steps' means and variances. The spot moves the mean
of the first step, and a second derivative in a mean is twice the first in that step's variance.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.finance.recursion.expectation import ORDERS, Bounded, Piece, Pieces, expectations
from sweep.finance.recursion.walk import Walk

OUTPUTS = "price", "delta", "gamma", "vega", "rho"
# The rows of a walk: the value, and its derivatives in log(spot), once and twice, in σ and in r.
_VALUE, _ONCE, _TWICE, _SIGMA, _RATE = range(5)
_TIE = 1e-13  # as in simulation, a level this near to the strike, relatively, has reached it
_NUDGE = 1e-12  # a spot this near to a kink, relatively, is on it


@dataclass(frozen=True)
class Trade:
    """Plain numbers. The first four have an entry for each distinct fixing date after today."""

    times: tuple[float, ...]
    growth: tuple[float, ...]  # log(forward / spot)
    variances: tuple[float, ...]  # the integral of σ² from today
    variance_slopes: tuple[float, ...]  # its derivative as σ shifts, the integral of 2σ
    spot: float
    payment: float  # its time
    discount: float
    strike: float
    sign: float  # 1 for a call, -1 for a put
    digital: bool = False
    average: Literal["last", "max", "min"] = "last"
    floating: bool = False
    past: tuple[float, ...] = ()
    spot_counts: bool = False  # whether today is a fixing
    lower: float = 0.0
    upper: float = math.inf
    knocks_in: bool = False

    @property
    def side(self) -> int:
        """The direction in which a lookback's extreme moves."""
        return 1 if self.average == "max" else -1

    def extreme(self, spot: float) -> float:
        """Of the fixings so far, at this spot. With none, it is what any price would replace."""
        known = [*self.past, *[spot] * self.spot_counts]
        return max(known, default=0.0) if self.side > 0 else min(known, default=math.inf)

    @property
    def is_at_a_kink(self) -> bool:
        """Whether the price has two derivatives in the spot; delta and gamma are their means."""
        if self.average == "last" or not self.spot_counts:
            return False
        kinks = [(max if self.side > 0 else min)(self.past)] if self.past else []
        kinks += [] if self.floating else [self.strike]
        return any(abs(kink - self.spot) < _NUDGE * self.spot for kink in kinks)


@lru_cache(maxsize=64)
def solve(trade: Trade, orders: tuple[int, int] = ORDERS) -> Bounded | None:
    """The `OUTPUTS` and bounds on their errors, or None if the recursion cannot give them.

    It is cached because a book asks for the outputs of one trade one after another.
    """
    kind = _barrier if trade.average == "last" else _floating if trade.floating else _fixed
    with np.errstate(all="ignore"):
        if (in_logs := kind(trade, orders)) is None:
            return None
        chain = np.eye(len(OUTPUTS))
        chain[_TWICE, _ONCE], chain[_RATE, _VALUE] = -1.0, -trade.payment
        chain *= trade.discount / np.float64(trade.spot) ** np.array([0, 1, 2, 0, 0])[:, None]
        values, errors = _mapped(chain, in_logs)
    values[_VALUE] = max(values[_VALUE], 0.0)
    return Bounded(values + 0.0, errors) if np.isfinite([values, errors]).all() else None


def _mapped(matrix: Array, found: Bounded) -> Bounded:
    """A linear map of the values, which rounds them once more."""
    errors = found.errors + 4 * np.finfo(float).eps * np.abs(found.values)
    return Bounded(matrix @ found.values, np.abs(matrix) @ errors)


def _total(*parts: Bounded) -> Bounded:
    return Bounded(*np.sum(parts, axis=0))


def _barrier(trade: Trade, orders: tuple[int, int]) -> Bounded | None:
    if not (unit := trade.lower if trade.lower > 0 else trade.upper) < math.inf:
        return None
    low, high = _log(trade.lower / unit), _log(trade.upper / unit)
    beyond: Literal["stopped", "killed"] = "stopped" if trade.knocks_in else "killed"
    walk = Walk(math.log(trade.spot / unit), *_steps(trade), low, high, beyond)
    if not trade.floating:
        plain = _payoff(trade, -trade.strike, 1.0)
    elif trade.digital:
        plain = [_Linear(0.0, math.inf, _pays(trade, 1.0, trade.strike), 0.0)]
    else:
        plain = [_Linear(0.0, math.inf, 0.0, _pays(trade, 1.0, trade.strike))]
    if_stopped = _in_logs(plain, unit) if trade.knocks_in else ()
    found = expectations(walk, [_in_logs(_knocked(trade, plain), unit)], if_stopped, orders)
    return found[0] if found else None


def _fixed(trade: Trade, orders: tuple[int, int]) -> Bounded | None:
    """A lookback with a fixed strike, and perhaps a barrier that its extreme decides."""
    side, spot = trade.side, trade.spot
    if trade.lower > 0 if side > 0 else trade.upper < math.inf:
        return None  # the other extreme matters too, which makes the state two numbers
    means, variances = _steps(trade)
    walk = Walk(0.0, means[:, ::-1], variances[:, ::-1], *_free_side(side), "held")
    plain = _payoff(trade, -trade.strike, 1.0)

    def held_at(level: float) -> list[_Linear]:
        """The payoff on the extreme of the future fixings, if that of the others is `level`."""
        return _beyond(plain, level, side, _pays(trade, level, trade.strike), 0.0)

    payoffs, slopes = [_knocked(trade, held_at(trade.extreme(spot)))], []
    # If the spot is the extreme so far, the payoff moves with it. It is then split in two: a
    # payoff that stays, where the straight piece around the spot is carried on past it; and that
    # piece's slope times (spot - extreme) where that is cut off, which is proportional to the spot.
    for nudged in (spot * (1 - _NUDGE), spot * (1 + _NUDGE)) if trade.spot_counts else ():
        if trade.extreme(nudged) != nudged:
            stays, slope = held_at(trade.extreme(nudged)), 0.0
        elif not trade.lower < nudged < trade.upper:
            return None
        else:
            around = _within(plain, nudged, math.nextafter(nudged, math.inf))
            constant, slope = around[0][2:] if around else (0.0, 0.0)
            stays = _beyond(plain, nudged, side, constant, slope)
        payoffs.append(_knocked(trade, stays))
        slopes.append(0.0 if trade.knocks_in else slope)
    if slopes:
        payoffs.append(_beyond([], spot, side, spot, -1.0))
    found = expectations(walk, [_in_logs(payoff, spot) for payoff in payoffs], (), orders)
    if not found or not slopes:
        return found[0] if found else None
    in_spot, proportional = np.diag([0.0, 1.0, 1.0, 0.0, 0.0]), np.zeros((5, 5))
    proportional[[_ONCE, _TWICE], _VALUE] = sum(slopes) / 2
    price, left, right, cut_off = found
    sides = _mapped(in_spot / 2, _total(left, right))
    return _total(_mapped(np.eye(5) - in_spot, price), sides, _mapped(proportional, cut_off))


def _floating(trade: Trade, orders: tuple[int, int]) -> Bounded | None:
    if trade.lower > 0 or trade.upper < math.inf:
        return None  # the price and its extreme both matter
    side, spot = trade.side, trade.spot
    means, variances = _steps(trade)
    means = -(means if trade.digital else means + variances)
    start = _log(trade.extreme(spot) / spot)
    # The spot moves the start unless it is itself the extreme; at a tie, it does on one side.
    nudged = spot * (1 - _NUDGE), spot * (1 + _NUDGE)
    moves = sum(trade.extreme(each) != each for each in nudged) / 2
    means[_ONCE, 0], means[_TWICE, 0], variances[_TWICE, 0] = -moves, 0.0, 2 * moves
    if math.isinf(start):  # the first fixing is the first extreme
        start, means, variances = 0.0, means[:, 1:], variances[:, 1:]
    if not means.size:
        return None
    payoff = _beyond(
        _payoff(trade, 1.0, -trade.strike), 1.0, side, _pays(trade, 1, trade.strike), 0
    )
    walk = Walk(start, means, variances, *_free_side(side), "held")
    found = expectations(walk, [_in_logs(payoff, 1.0)], (), orders)
    if not found or trade.digital:
        return found[0] if found else None
    product = np.eye(5)  # the product rule, with the forward of the last fixing
    product[[_ONCE, _TWICE, _RATE], _VALUE] = 1.0, 1.0, trade.times[-1]
    product[_TWICE, _ONCE] = 2.0
    return _mapped(spot * math.exp(trade.growth[-1]) * product, found[0])


def _free_side(side: int) -> tuple[float, float]:
    return (0.0, math.inf) if side > 0 else (-math.inf, 0.0)


def _steps(trade: Trade) -> tuple[Array, Array]:
    """The means and variances of the log price's steps, and their derivatives: (5, dates) each."""
    means, variances = np.zeros((2, 5, len(trade.times)))
    variances[_VALUE] = _differences(trade.variances)
    variances[_SIGMA] = np.diff(trade.variance_slopes, prepend=0.0)
    means[_VALUE], means[_RATE] = _differences(trade.growth), np.diff(trade.times, prepend=0.0)
    means -= variances / 2
    means[_ONCE, 0], variances[_TWICE, 0] = 1.0, 2.0
    return means, variances


def _differences(totals: tuple[float, ...]) -> Array:
    """Those that only rounding sets apart are given their mean, so that they share a matrix."""
    steps = np.diff(totals, prepend=0.0)
    order, rounding = steps.argsort(), 4 * np.finfo(float).eps * max(map(abs, totals))
    groups = np.cumsum(np.diff(steps[order], prepend=steps.min()) > rounding)
    steps[order] = (np.bincount(groups, steps[order]) / np.bincount(groups))[groups]
    return steps


class _Linear(NamedTuple):
    """Pays constant + slope × A where A is between `low` and `high`."""

    low: float
    high: float
    constant: float
    slope: float


def _pays(trade: Trade, level: float, strike: float) -> float:
    """The payoff at one level. A digital call pays at a tie, and a digital put does not."""
    if trade.digital:
        return float((level - strike >= -_TIE * abs(strike)) == (trade.sign > 0))
    return max(trade.sign * (level - strike), 0.0)


def _payoff(trade: Trade, constant: float, slope: float) -> list[_Linear]:
    """The trade's payoff, if its call gains constant + slope × A."""
    paid = (1.0, 0.0) if trade.digital else (trade.sign * constant, trade.sign * slope)
    if slope == 0:
        return [_Linear(0.0, math.inf, *paid)] if trade.sign * constant > 0 else []
    root = -constant / slope
    ends = (root, math.inf) if trade.sign * slope > 0 else (0.0, root)
    return _within([_Linear(*ends, *paid)], 0.0, math.inf)


def _within(payoff: list[_Linear], low: float, high: float) -> list[_Linear]:
    cut = (part._replace(low=max(part.low, low), high=min(part.high, high)) for part in payoff)
    return [part for part in cut if part.low < part.high and (part.constant or part.slope)]


def _beyond(
    payoff: list[_Linear], level: float, side: int, constant: float, slope: float
) -> list[_Linear]:
    """The payoff on that side of the level, and constant + slope × A on the other."""
    line = [_Linear(0.0, math.inf, constant, slope)]
    below, above = (line, payoff) if side > 0 else (payoff, line)
    return _within(below, 0.0, level) + _within(above, level, math.inf)


def _knocked(trade: Trade, payoff: list[_Linear]) -> list[_Linear]:
    """What the barriers leave of a payoff, if A alone decides whether they are hit."""
    if trade.knocks_in:
        return _within(payoff, 0.0, trade.lower) + _within(payoff, trade.upper, math.inf)
    return _within(payoff, trade.lower, trade.upper)


def _in_logs(payoff: list[_Linear], unit: float) -> Pieces:
    """As a payoff on x = log(A / unit)."""
    return [
        Piece(_log(low / unit), _log(high / unit), constant, slope * unit)
        for low, high, constant, slope in payoff
    ]


def _log(ratio: float) -> float:
    return math.log(ratio) if ratio > 0 else -math.inf
