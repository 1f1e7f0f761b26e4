"""What is wrong or doubtful between an option's keys. A key that was itself at fault is absent."""

import math
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import TypedCurve, levels
from sweep.base.dates import years
from sweep.base.values import Invalid, Remark, compact
from sweep.core.problem import Parameters

NO_BARRIER = "none"
_FAR = 100  # times the spot


def in_years(given: Parameters) -> tuple[Parameters, list[Remark]]:
    """The keys with dates turned into years, less those that cannot be; and why they cannot."""
    timed, faults = dict(given), []
    for key in ("T", "fixings", "r", "q", "sigma"):
        try:
            if key in given:
                timed[key] = _in_years(given[key], given.get("today"))
        except Invalid as fault:
            del timed[key]
            if "today" in given:
                faults.append(Remark(key, str(fault)))
    if timed.get("T", 1) < 0:
        today = f"today, {given['today']}," if isinstance(given["T"], date) else "0, for today,"
        faults.append(Remark("T", f"has passed, so the trade is paid; it must be {today} or later"))
        del timed["T"]
    return timed, faults


def _in_years(value: Any, today: date | None) -> Any:
    if isinstance(value, list):
        return [_in_years(item, today) for item in value]
    return value.in_years(today) if isinstance(value, TypedCurve) else years(value, today)


def schedule(given: Parameters, typed: Parameters) -> Iterator[Remark]:
    """Faults of the dates. `given` has them in years, and `typed` as the user wrote them."""
    fixings, d, T = given.get("fixings", ()), given.get("d", ()), given.get("T", math.inf)
    if given.get("today") and 1000 < T < math.inf:
        yield Remark("T", f"means {T:,.0f} years; write a date as in 2027-03-15")
    if fixings is None and d is None:
        cure = "give the number of fixings, or their times as `fixings`"
        if given.get("past_fixings"):
            cure += "; if all of them are in `past_fixings`, set d = 0"
        yield Remark("d", f"is missing; {cure}")
    if (fixings or fixings == []) and d and d != [len(fixings)]:
        count = f"disagrees with the {len(fixings)} `fixings`"
        yield Remark("d", f"{count}; give only one of the two (past fixings are not counted)")
    elif (fixings == [] or 0 in (d or ())) and not given.get("past_fixings", True):
        cure = "give at least one, or for a trade that is fully fixed, its `past_fixings`"
        yield Remark("fixings" if fixings == [] else "d", f"leaves no fixing at all; {cure}")
    if not fixings:
        return
    if min(fixings) < 0:
        first = compact(typed["fixings"][int(np.argmin(fixings))])
        cure = "take it out, and put the price that was fixed then in `past_fixings`"
        yield Remark("fixings", f"{first} is before today; {cure}")
    if any(later < earlier for earlier, later in pairwise(fixings)):
        yield Remark("fixings", "must rise or repeat; sort the times")
    if max(fixings) > T * (1 + 1e-12):
        yield Remark("fixings", f"must not be later than T = {compact(typed['T'])}")


def _largest(value: Any) -> float:
    """The greatest size of a number, a curve or a list of them."""
    curves = value if isinstance(value, list) else [value]
    return max(float(np.abs(levels(curve)).max()) for curve in curves)


def sizes(given: Parameters) -> Iterator[Remark]:
    """Rates and volatilities that look like percentages without their sign."""
    for key in ("r", "q"):
        rate = _largest(given.get(key, 0))
        if rate * given.get("T", 0) > 200:
            yield Remark(key, "compounds past what can be computed; 5% is 0.05, T is in years")
        elif rate > 1:
            yield Remark(key, f'means {rate:.0%} a year; write "{rate:g}%" for less', False)
    if (sigma := _largest(given.get("sigma", 0))) > 3:
        text = f'means a volatility of {sigma:.0%}; for {sigma:g}% write "{sigma:g}%"'
        yield Remark("sigma", text, fatal=False)


def strike(given: Parameters) -> Iterator[Remark]:
    """A missing strike, and one that looks like a share where a price is meant, or the reverse."""
    if "K" not in given or "floating" not in given:
        return
    if given["K"] is None and not given["floating"]:
        yield Remark("K", "is missing; give a strike or a list of them")
    if given["floating"] and (K := max(given["K"] or [1])) > 5:
        text = f"makes a floating strike of {K:g} times the average; leave K out for the average"
        yield Remark("K", text, fatal=False)
    elif _positive_fixings(given) and not given["floating"]:
        for K in given["K"] or ():
            if 0.5 <= K <= 2 and given["S0"] >= 20 * K:
                text = f"is a strike of {K:g} on a spot of {given['S0']:g}, not a share of the spot"
                yield Remark("K", text, fatal=False)
                break


def _positive_fixings(given: Parameters) -> bool:
    """Whether the model is of one asset, as far as can be told."""
    return isinstance(given.get("S0"), float)


def past_fixings(given: Parameters) -> Iterator[Remark]:
    if (least := min(given.get("past_fixings") or [1])) > 0:
        return
    if given.get("average") == "geometric":
        yield Remark("past_fixings", f"holds {least:g}; a geometric average needs values above 0")
    elif _positive_fixings(given):
        yield Remark("past_fixings", f"holds {least:g}; give the prices that were fixed, above 0")


def far_from_the_spot(given: Parameters) -> Iterator[Remark]:
    """A separator that is misplaced or misread makes a level about a thousand times too large."""
    spots, weights = np.atleast_1d(given.get("S0", [])), np.atleast_1d(given.get("weights", 1.0))
    if spots.size != weights.size or not (spot := float(spots @ np.abs(weights))):
        return
    for key in ("past_fixings",) if given.get("floating") else ("K", "past_fixings"):
        if (level := max(given.get(key) or [0])) > _FAR * spot:
            cause = f"holds {level:.12g}, which is over {_FAR} times the spot"
            yield Remark(key, f"{cause}; check the units and separators of both", fatal=False)


def barriers(given: Parameters) -> Iterator[Remark]:
    if not {"lower", "upper"} <= given.keys():
        return
    set_at = {key: given[key] for key in ("lower", "upper") if isinstance(given[key], float)}
    lower, upper = set_at.get("lower", -math.inf), set_at.get("upper", math.inf)
    if given.get("knock") == "in" and not set_at:
        yield Remark("knock", "needs a barrier; give `lower` or `upper`, or drop `knock`")
    if lower >= upper:
        yield Remark("lower", f"must be below upper = {upper:g}; swap them, or drop one")
        return
    for key, level in set_at.items():
        if level < 0 and _positive_fixings(given):
            yield Remark(key, "is below 0, where no price goes; give the barrier's own level")
    for fixing in given.get("past_fixings") or ():
        if not lower < fixing < upper:
            text = (
                f"holds {fixing:g}, which is at or beyond a barrier, but only future fixings are "
                "watched; if the trade has been knocked in, drop the barrier"
            )
            yield Remark("past_fixings", text, fatal=False)
            break


def unwatched(given: Parameters) -> Iterator[Remark]:
    """A spot at or beyond a barrier is no hit, since only the fixings after today are watched."""
    times = given.get("fixings") or ([given.get("T")] if any(given.get("d") or ()) else [])
    spots, weights = np.atleast_1d(given.get("S0", [])), np.atleast_1d(given.get("weights", 1.0))
    is_fixed = 0 in times or given.get("include_spot")
    if not (times or is_fixed) or spots.size != weights.size:
        return
    fixing = float(spots @ weights)
    what = (
        f"today's fixing, {fixing:g}, but only later ones"
        if is_fixed
        else f"the spot, {fixing:g}, but only the fixings after today"
    )
    outcome = "still alive; if it has been knocked out, it is worth 0"
    if given.get("knock") == "in":
        outcome = "not yet knocked in; if it has been, drop the barrier and `knock`"
    for key, side in (("lower", -1), ("upper", 1)):
        if isinstance(given.get(key), float) and side * (fixing - given[key]) >= 0:
            text = f"is reached by {what} are watched, so the trade is priced as {outcome}"
            yield Remark(key, text, fatal=False)


def gaps_between_fixings(given: Parameters) -> Array:
    """The times from each fixing to the next, for the schedule that has the longest."""
    fewest = min(filter(None, given.get("d") or ()), default=math.inf)
    return np.diff(given.get("fixings") or [given["T"] / fewest], prepend=0)


def greek(given: Parameters) -> Iterator[Remark]:
    if "S0" not in given or given.get("asset") is None:
        return
    count = np.size(given["S0"])
    if not 1 <= given["asset"] <= count:
        allowed = f"from 1 to {count}" if count > 1 else "1, as there is only one"
        yield Remark("asset", f"is not one of the assets, which count from 1; it must be {allowed}")


def assets(given: Parameters) -> Iterator[Remark]:
    if "weights" in given and not any(given["weights"]):
        yield Remark("weights", "are all 0; give at least one asset some weight")
    if "S0" not in given:
        return
    count = len(given["S0"])
    for key in ("sigma", "weights", "q", "rho"):
        if isinstance(given.get(key), list) and len(given[key]) != count:
            lengths = f"has length {len(given[key])} but S0 has length {count}"
            yield Remark(key, f"{lengths}; give one entry for each asset")
    if isinstance(rho := given.get("rho"), float) and 1 + (count - 1) * rho < -1e-12:
        least = f"{-1 / (count - 1):.4g}"
        text = f"makes no correlation matrix for {count} assets; it must be at least {least}"
        yield Remark("rho", text)


def variance(given: Parameters) -> Iterator[Remark]:
    """Faults that only Heston's model can have."""
    if (output := given.get("output")) in ("vega", "rho"):
        cure = f"ask for price, delta or gamma, or `vary` {'V0' if output == 'vega' else 'r'}"
        yield Remark("output", f"is not supported under Heston; {cure}")
    for key in ("V0", "theta"):
        if (level := given.get(key, 0)) > 9:
            yield Remark(key, f"means a volatility of {level**0.5:.0%}", fatal=False)
    if not {"kappa", "T", "substeps"} <= given.keys() or given.get("scheme") not in (None, "euler"):
        return
    if (pull := given["kappa"] * gaps_between_fixings(given).max()) > 2 * given["substeps"]:
        text = f"makes Euler's steps unstable; set substeps to {math.ceil(pull)} or more"
        yield Remark("kappa", text, fatal=False)
