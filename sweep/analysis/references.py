"""A problem's reference, checked against the estimates that are measured from it.

A cell *contradicts* the reference if its estimates converge, and to another value. One of the two
is then wrong. The reference is cleared only if another method lands on it, precisely enough to
rule that value out, and the two cannot have overlooked the same part of the integral.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from sweep.analysis.fit import Curve, log_slope
from sweep.base.arrays import Integers

Estimand = Literal["mean", "log", "ratio"]

_STANDARD_ERRORS = 5.0  # or more, by Student's t, where repetitions are few
_FALSE_ALARM = 1e-5
_MATERIAL = 0.5  # of the estimates' standard deviation: it adds 12% to an RMSE
_CONVERGING = -0.25  # the slope of that deviation


@dataclass(frozen=True)
class ReferenceValue:
    value: float
    se: float  # NaN if it is not known
    closed_form: bool = False
    estimand: Estimand = "mean"
    doubt: str | None = None  # what its own estimator warned of


@dataclass(frozen=True)
class Check:
    """The methods that contradict a reference, and for each, those that clear it, if any."""

    witnesses: dict[str, list[str]] = field(default_factory=dict)
    doubted: bool = False  # by the estimator that made it

    @property
    def accusers(self) -> list[str]:
        """The methods whose contradiction stands."""
        return [method for method, witnesses in self.witnesses.items() if not witnesses]

    @property
    def suspect(self) -> bool:
        return self.doubted or bool(self.accusers)

    def disputes(self, method: str) -> bool:
        """Whether this method's errors, as measured from the reference, support no verdict."""
        return self.suspect or method in self.witnesses


def check_reference(
    reference: ReferenceValue,
    n: Integers,
    curves: Mapping[str, Curve],
    unproven: Collection[str] = (),
) -> Check:
    """Which of a problem's methods contradict its reference, and which side is in the wrong.

    `unproven` names the methods that are less to be trusted than a reference which a built-in
    method confirms. A method that overlooks the same region as the reference cannot be caught.
    """
    witnesses = {}
    for method, curve in curves.items():
        if (last := last_measured(curve)) is None or not _contradicts(reference, n, curve, last):
            continue
        gap = float(curve.bias[last])
        # Methods can miss the same mode, so a simulated reference does not win by numbers.
        answerable = (
            reference.closed_form
            or method in unproven
            or _falls_short(reference, gap)
            or curve.deviation[last] <= curve.rounding
        )
        others = curves if answerable else {}
        witnesses[method] = [m for m, other in others.items() if _confirms(reference, other, gap)]
    return Check(witnesses, doubted=bool(reference.doubt))


def last_measured(curve: Curve) -> int | None:
    """The place of the largest n that has a standard deviation."""
    measured = np.flatnonzero(curve.repetitions > 1)
    return int(measured[-1]) if len(measured) else None


def _margin(repetitions: int) -> float:
    """How many standard deviations of the estimates their mean may stray by chance."""
    standard_errors = max(_STANDARD_ERRORS, -float(stdtrit(repetitions - 1, _FALSE_ALARM / 2)))
    return max(standard_errors / math.sqrt(repetitions), _MATERIAL)


def _falls_short(reference: ReferenceValue, gap: float) -> bool:
    """Whether the estimates lie where they would if their points missed part of the integral."""
    if reference.estimand == "mean":
        return bool(reference.value) and -1 <= gap / reference.value < 0
    return reference.estimand == "log" and gap < 0


def _contradicts(reference: ReferenceValue, n: Integers, curve: Curve, last: int) -> bool:
    if not curve.biased[last]:
        return _too_noisy(curve)
    gap = float(curve.bias[last])
    rate, deviation = _trend(n, curve, last)
    if abs(gap) <= _margin(int(curve.repetitions[last])) * deviation:
        return False
    if curve.deviation[last] <= curve.rounding:  # they agree to the last digit
        return abs(gap + reference.value) > curve.rounding  # unless no point found the integrand
    if rate > _CONVERGING and (_falls_short(reference, gap) or reference.estimand != "mean"):
        return False  # the points have yet to find where the mean lies
    return _lasting_bias(n, curve, last, rate if rate < _CONVERGING else -0.5) / gap > 0.5


def _too_noisy(curve: Curve) -> bool:
    """Whether the reference's own error, plain to see, makes most of the last fitted RMSE."""
    if not curve.fitted.any():
        return False
    i = np.flatnonzero(curve.fitted)[-1]
    gap, deviation, repetitions = abs(curve.bias[i]), curve.deviation[i], curve.repetitions[i]
    return bool(not curve.biased[i] and gap > deviation and gap > deviation * _margin(repetitions))


def _trend(n: Integers, curve: Curve, last: int) -> tuple[float, float]:
    """The slope of the estimates' deviation, and its last value, raised to that line if below it.

    A deviation is often too small by luck, where the tails are heavy or the values are few.
    """
    places = np.flatnonzero(curve.deviation > 0)
    deviations, deviation = curve.deviation[places], float(curve.deviation[last])
    if len(places) < 2:
        return math.nan, deviation
    rate = log_slope(n[places], deviations)
    line = np.exp(np.mean(np.log(deviations) + rate * np.log(n[last] / n[places])))
    return rate, max(deviation, float(line))


def _lasting_bias(n: Integers, curve: Curve, last: int, rate: float) -> float:
    """The bias as n → ∞: a in a weighted fit of a + b·n^rate.

    The bias of a ratio, a logarithm or a median falls at least as fast as its deviation, so b
    takes it up. A wrong reference leaves the same gap at every n.
    """
    places = np.flatnonzero(curve.repetitions > 1)
    if len(places) < 2:
        return float(curve.bias[last])
    weights, gap = (n[places] / n[last]) ** -rate, curve.bias[last]
    return float(gap * np.polyfit(weights, weights * curve.bias[places] / gap, 1)[0])


def _confirms(reference: ReferenceValue, curve: Curve, gap: float) -> bool:
    """Whether a method's mean agrees with the reference, and not with the reference plus `gap`."""
    if (last := last_measured(curve)) is None or curve.biased[last]:
        return False
    bias, deviation = float(curve.bias[last]), float(curve.deviation[last])
    margin = _margin(int(curve.repetitions[last])) * deviation
    return abs(bias) < abs(gap) / 4 and abs(bias - gap) > margin
