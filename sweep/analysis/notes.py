"""The warnings that go with a cell's slope, each with its cure."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

from sweep.analysis.fit import Curve
from sweep.analysis.references import Check, ReferenceValue, last_measured
from sweep.base.arrays import Integers
from sweep.store.spread import SPREAD_NOTE

T = TypeVar("T")

OF_LEVELS = ("the levels ", "the corrections ")  # how the warnings on a whole hierarchy begin
_SUSPECT = "the reference is suspect"
_CONTRADICTED = "the estimates contradict the reference"
_HEAVY = (
    "the errors have heavy tails: a few repetitions carry the RMSE, so the slope's interval cannot "
    "be trusted; compare median_slope, add repetitions"
)
_NO_SPREAD = (
    "the repetitions agree to rounding, which under `spread` does not show that they are right, "
    "so there is no verdict; give `exact`, or a reference.method"
)
_STALLED = (
    "the rule's estimates settle away from the reference, so either the rule has stopped improving "
    "or the reference is wrong, and there is no verdict; add a randomised method to tell which"
)
_UNDECLARED = (
    "every repetition gave the same estimate, so the method is judged as a deterministic rule; "
    "with randomize = false it would be computed only once"
)
_RULE_UNDER_SPREAD = (
    "a deterministic rule has no spread, so its error is not known; give `exact`, or a "
    "reference.method"
)
_SURVIVORS = (
    "repetitions have failed, and those that are left are no random sample, so no RMSE, slope or "
    "verdict rests on them; mend the cause, and run the workflow again"
)


def on_survivors(left_out: int) -> Iterator[str]:
    """A warning if so many estimates go unused, because others of their cell failed."""
    if left_out:
        yield _SURVIVORS


def on_rule(curve: Curve, reference: ReferenceValue, declared: bool) -> Iterator[str]:
    """What is to be said of a deterministic rule, `declared` by `randomize = false` or found so."""
    if not curve.deterministic:
        return
    if not declared:
        yield _UNDECLARED
    if reference.spread and curve.repetitions.any():
        yield _RULE_UNDER_SPREAD


def on_spread(curve: Curve, reference: ReferenceValue) -> Iterator[str]:
    """What `spread` cannot show."""
    if reference.spread and curve.repetitions.any():
        yield SPREAD_NOTE
        if curve.exact:
            yield _NO_SPREAD


def on_reference(
    method: str, curve: Curve, reference: ReferenceValue, check: Check
) -> Iterator[str]:
    """A warning if the reference is in doubt, or this method is the first to contradict it."""
    if reference.doubt:
        yield f"{_SUSPECT}, so this problem gets no verdict: {reference.doubt}"
    if method in check.stalled and not check.suspect:
        yield _STALLED
    if method not in check.witnesses:
        return
    if witnesses := check.witnesses[method]:
        yield (
            f"{_CONTRADICTED}: they {_tend(curve, reference)}. The reference agrees with "
            f"{_some(witnesses)}, so this method is biased or misses part of the integral, "
            "and gets no verdict"
        )
    elif method == check.accusers[0]:
        if reference.closed_form:
            cure = "check the true value (`exact`), or add a method of another kind"
        elif curve.biased[last_measured(curve)]:
            cure = "it may have missed a mode, so try another reference.method"
        else:
            cure = "it is too noisy, so raise reference.n"
        yield (
            f"{_SUSPECT}, so this problem gets no verdict: the estimates "
            f"{_tend(curve, reference)} (it is contradicted by {_some(check.accusers)}); {cure}"
        )


def on_curve(n: Integers, curve: Curve, is_median: bool = False) -> Iterator[str]:
    """The warnings that follow from a cell's errors alone."""
    if curve.biased.any():
        why = "; a median of replicates need not be unbiased, and the RMSE counts its bias"
        yield (
            f"the mean is over 5 standard errors from the reference at {_sizes(n[curve.biased])}"
            f"{why if is_median else ''}"
        )
    if curve.unresolved.any():
        yield (
            f"the fit leaves out {_sizes(n[curve.unresolved])}, where the RMSE is "
            "under 3 standard errors of the reference; raise reference.n to use it"
        )
    if curve.heavy_tails:
        # Owen's scramble would cost a median its rate, which comes from those very tails.
        cure = "add replicates" if is_median else 'for "sobol" points use "sobol_owen"'
        yield f"{_HEAVY}, or {cure}"


def gravest_first(notes: Mapping[str, T]) -> list[tuple[str, T]]:
    """The items, with disputed references first, for lists that are cut short."""
    grave = (*OF_LEVELS, _SUSPECT, _CONTRADICTED, _STALLED, _SURVIVORS, SPREAD_NOTE, _HEAVY)
    return sorted(notes.items(), key=lambda item: [not item[0].startswith(s) for s in grave])


def _tend(curve: Curve, reference: ReferenceValue) -> str:
    """Both values, to enough digits to tell them apart."""
    gap = float(curve.bias[last_measured(curve)])
    if reference.is_norm:
        return f"tend to a field that is {gap:.2g} from the reference in norm"
    mean = reference.value + gap
    size = max(abs(mean), abs(reference.value))
    digits = min(17, 2 + math.ceil(math.log10(size) - math.log10(abs(gap) or size)))
    return f"tend to {mean:.{digits}g}, not to {reference.value:.{digits}g}"


def _some(methods: list[str]) -> str:
    return ", ".join(methods[:3]) + (f" and {len(methods) - 3} more" if methods[3:] else "")


def _sizes(n: Integers) -> str:
    shown = (f"2^{s.bit_length() - 1}" if s.bit_count() == 1 else str(s) for s in n.tolist())
    return f"n = {', '.join(shown)}"
