"""A problem's reference, checked against the estimates that are measured from it.

A cell *contradicts* the reference if its estimates converge, and to another value. One of the two
is then wrong. The reference is cleared only if another method lands on it, precisely enough to
rule that value out, and the two cannot have overlooked the same part of the integral.

A reference can also be at fault with no cell against it: if a biased estimator made it, or under
`spread`, if the means that it pools are not of one value.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from sweep.analysis.drift import drift_of, limit_of
from sweep.analysis.fit import Curve, log_slope
from sweep.base.arrays import Array, Integers

Estimand = Literal["mean", "log", "ratio"]

_STANDARD_ERRORS = 5.0  # or more, by Student's t, where repetitions are few
_FALSE_ALARM = 1e-5
_MATERIAL = 0.5  # of the estimates' standard deviation: it adds 12% to an RMSE
_CONVERGING = -0.25  # the slope of that deviation
_MATERIAL_SLOPE = 0.03  # a third of the default allowance
_SETTLED = 0.1  # an error that changes by less while n doubles has a slope above -0.14
_RECENT = 6  # the largest n, at which a bias is taken to be near a power of n


@dataclass(frozen=True)
class ReferenceValue:
    value: float
    se: float  # NaN if it is not known
    closed_form: bool = False
    estimand: Estimand = "mean"
    doubt: str | None = None  # why it is suspect, whether or not any cell contradicts it
    spread: bool = False  # it is the estimates' own mean, and errors are not measured from it
    is_norm: bool = False  # it is of a field, and so are the cells' estimates


@dataclass(frozen=True)
class Check:
    """The methods that contradict a reference, and for each, those that clear it, if any."""

    witnesses: dict[str, list[str]] = field(default_factory=dict)
    doubted: bool = False  # see `ReferenceValue.doubt`
    # Deterministic rules that settle away from a reference which no other method confirms.
    stalled: tuple[str, ...] = ()

    @property
    def accusers(self) -> list[str]:
        """The methods whose contradiction stands."""
        return [method for method, witnesses in self.witnesses.items() if not witnesses]

    @property
    def suspect(self) -> bool:
        return self.doubted or bool(self.accusers)

    def disputes(self, method: str) -> bool:
        """Whether this method's errors, as measured from the reference, support no verdict."""
        return self.suspect or method in self.witnesses or method in self.stalled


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
    for method, curve in () if reference.spread else curves.items():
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
    stalled = tuple(
        method
        for method, curve in curves.items()
        if (gap := settled_gap(n, curve))
        and not any(_confirms(reference, other, gap) for other in curves.values())
    )
    return Check(witnesses, bool(reference.doubt), stalled)


def settled_gap(n: Integers, curve: Curve) -> float:
    """A deterministic rule's error, if it has stopped changing with n; or else 0.

    That accuses no one. The reference may be wrong, or the rule may be one whose further points
    add nothing, as when a lattice's vector was built for a smaller n.
    """
    places = np.flatnonzero(curve.fitted)
    if not curve.deterministic or len(places) < 3:
        return 0.0
    places = places[n[places] >= min(n[places[-3]], n[places[-1]] / 4)]
    errors = curve.bias[places]
    settled = n[places[-1]] >= 2 * n[places[0]] and np.ptp(errors) < _SETTLED * abs(errors[-1])
    return float(errors[-1]) if settled else 0.0


def inherited_bias(
    reference: ReferenceValue, size: int, n: Integers, curves: Mapping[str, Curve], maker: str
) -> str | None:
    """Why a reference is suspect, if `maker`, which made it at n = `size`, left a bias in it.

    The drift of that method's mean is carried on to `size`. What is left there matters if taking
    it out would move any of the problem's slopes.
    """
    sizes, means, errors = _means(n, curves[maker])
    if len(sizes) and reference.se > 0:  # the reference is one more point of the same curve
        order = np.argsort(np.append(sizes, size), kind="stable")
        point = zip((sizes, means, errors), (size, 0.0, reference.se), strict=True)
        sizes, means, errors = (np.append(values, own)[order] for values, own in point)
    if len(set(sizes)) < 2 or (drift := drift_of(sizes, means, errors)) is None:
        return None
    bias = drift.bias(size)
    if not any(_moves_slope(n, curve, bias) for curve in curves.values()):
        return None
    return (
        f"it was made by the estimator of {maker}, whose mean drifts with n, and by that drift it "
        f"is itself off by about {bias:.1g}; give the true value (`exact`), or take an unbiased "
        "reference.method"
    )


def _moves_slope(n: Integers, curve: Curve, bias: float) -> bool:
    """Whether the slope would be another, from a reference that is less by this bias."""
    kept = curve.fitted & (curve.repetitions > 1)
    before, after = (np.hypot(curve.deviation, curve.bias + b)[kept] for b in (0.0, bias))
    return abs(log_slope(n[kept], after / before)) > _MATERIAL_SLOPE


def visible_bias(
    n: Integers, curves: Mapping[str, Curve], may_be_biased: Collection[str]
) -> str | None:
    """Why `spread` is no measure of a problem's errors, if its estimates show a bias after all."""
    cure = "so a standard deviation understates the error; give `exact`, or a reference.method"
    for method in may_be_biased:
        curve = curves[method]
        drift, last = drift_of(*_means(n, curve)), last_measured(curve)
        if drift and last is not None and abs(drift.size) > _MATERIAL * _trend(n, curve, last)[1]:
            return f"the mean of {method} drifts with n, {cure}"
    lasts = {m: last for m, curve in curves.items() if (last := last_measured(curve)) is not None}
    deviations = {m: _trend(n, curves[m], last)[1] for m, last in lasts.items()}
    if not lasts:
        return None
    anchor = min(deviations, key=deviations.__getitem__)  # the most precise
    for method, last in lasts.items():
        one, other = curves[method], curves[anchor]
        gap = abs(one.bias[last] - other.bias[lasts[anchor]])
        repetitions = int(min(one.repetitions[last], other.repetitions[lasts[anchor]]))
        chance = _margin(repetitions) * math.hypot(deviations[method], deviations[anchor])
        if gap > max(chance, one.rounding):
            return f"the means of {method} and {anchor} differ by {gap:.2g}, {cure}"
    return None


def _means(n: Integers, curve: Curve) -> tuple[Array, Array, Array]:
    """The largest few n that have a deviation; the means there, less the reference; their errors.

    The errors are widened by Student's t, and never taken from a deviation below its own trend.
    """
    places = np.flatnonzero(curve.repetitions > 1)[-_RECENT:]
    counts = curve.repetitions[places]
    deviations = np.array([_trend(n, curve, place)[1] for place in places])
    errors = deviations / np.sqrt(counts) * stdtrit(counts - 1, 0.975) / 1.96
    errors = np.maximum(errors, curve.rounding)
    places, errors = places[errors > 0], errors[errors > 0]
    return n[places].astype(float), curve.bias[places], errors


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
    if (limit := limit_of(*_means(n, curve))) is not None:
        return limit != 0  # the bias may fall more slowly than the deviation, or faster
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
    if curve.deterministic:  # its last few errors stand in for a deviation
        errors = curve.bias[curve.repetitions > 0][-3:]
        return len(errors) == 3 and bool(np.abs(errors).max() < abs(gap) / 4)
    if (last := last_measured(curve)) is None or curve.biased[last]:
        return False
    bias, deviation = float(curve.bias[last]), float(curve.deviation[last])
    margin = _margin(int(curve.repetitions[last])) * deviation
    return abs(bias) < abs(gap) / 4 and abs(bias - gap) > margin
