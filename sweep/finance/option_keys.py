"""The keys of the three option types, and their canonical values."""

from collections.abc import Iterator
from typing import Any

from sweep.base.curves import number_or_curve
from sweep.base.dates import read_date, read_time
from sweep.base.values import (
    Invalid,
    Key,
    Reader,
    Remark,
    boolean,
    choice,
    integer,
    is_list,
    listed,
    number,
    one_or_list,
    sorted_set,
)
from sweep.core.problem import MAX_DIMENSION, Parameters
from sweep.finance import option_checks as checks
from sweep.finance.contracts import CONTRACTS
from sweep.finance.dynamics import SCHEMES
from sweep.finance.dynamics.lognormal import read_correlation

# A key at one of these values is held as None, which leaves it out of a model's identity and
# record.
DEFAULTS = {
    "past_fixings": [],
    "floating": False,
    "lower": checks.NO_BARRIER,
    "upper": checks.NO_BARRIER,
    "knock": "out",
    "output": "price",
    "asset": 1,
    "scheme": "euler",
}


def _barrier(value: Any) -> float | str:
    """A level; or "none", so that `vary` and `--set` can take a barrier away."""
    if value is None or str(value).strip().lower() == checks.NO_BARRIER:
        return checks.NO_BARRIER
    return _level(value)


def _level(value: Any) -> float:
    if isinstance(value, str) and "%" in value:
        raise Invalid("is a percentage; give the price's own level, such as 90 for 90% of 100")
    return float(number()(value))


def _fixings(value: Any) -> Any:
    return [] if is_list(value) and len(value) == 0 else listed(read_time)(value)


def _past_fixings(value: Any) -> Any:
    return [] if is_list(value) and len(value) == 0 else listed(_level)(value)


_RATE: Reader = number_or_curve(number())
_VOLATILITY: Reader = number_or_curve(number(0))

_CONTRACT_KEYS = {
    "r": Key(_RATE, "the interest rate"),
    "T": Key(read_time, "the time of payment, in years"),
    "K": Key(sorted_set(number()), "a strike or a list of them", None),
    "d": Key(sorted_set(integer(0, MAX_DIMENSION)), "the number of fixings", None),
    "fixings": Key(_fixings, "the fixing times", None),
    "payoff": Key(choice(["call", "put", "digital_call", "digital_put"]), "the payoff", "call"),
    "average": Key(choice(CONTRACTS), "the kind of average", "arithmetic"),
    "include_spot": Key(boolean, "whether S0 is a fixing", False),
    "past_fixings": Key(_past_fixings, "the fixings already made", None),
    "floating": Key(boolean, "whether the strike is K times the average", None),
    "lower": Key(_barrier, "the lower barrier", None),
    "upper": Key(_barrier, "the upper barrier", None),
    "knock": Key(choice(["out", "in"]), "what a hit does", None),
    "today": Key(read_date, "the date of the valuation", None),
    "output": Key(choice(["price", "delta", "gamma", "vega", "rho"]), "the mean to estimate", None),
    "asset": Key(integer(-MAX_DIMENSION, MAX_DIMENSION), "the asset of a Greek", None),
}

BLACK_SCHOLES_KEYS = {
    "S0": Key(number(above=0), "the spot price"),
    "sigma": Key(_VOLATILITY, "the volatility"),
    "q": Key(_RATE, "the dividend yield", 0.0),
    **_CONTRACT_KEYS,
}

BASKET_KEYS = {
    "S0": Key(listed(number(above=0)), "the spot prices"),
    "sigma": Key(one_or_list(_VOLATILITY), "the volatilities"),
    "weights": Key(listed(number()), "the assets' weights"),
    "rho": Key(read_correlation, "one correlation, or their matrix"),
    "q": Key(one_or_list(_RATE), "the dividend yields", 0.0),
    **_CONTRACT_KEYS,
}

HESTON_KEYS = {
    "S0": Key(number(above=0), "the spot price"),
    "V0": Key(number(0), "the initial variance"),
    "theta": Key(number(0), "the long-run variance"),
    "kappa": Key(number(0), "the speed of mean reversion"),
    "xi": Key(number(0), "the volatility of variance"),
    "rho": Key(number(-1, 1), "the correlation of price and variance"),
    "q": Key(_RATE, "the dividend yield", 0.0),
    "substeps": Key(integer(1, MAX_DIMENSION // 2), "the time steps between fixings", 1),
    **_CONTRACT_KEYS,
    "scheme": Key(choice(SCHEMES), "the kind of time step", None),
}


def check_option(given: Parameters) -> Iterator[Remark]:
    """Faults between the keys of any option; all that there are for `black_scholes`."""
    timed, faults = checks.in_years(given)
    yield from faults
    yield from checks.schedule(timed, given)
    yield from checks.sizes(timed)
    yield from checks.strike(timed)
    yield from checks.past_fixings(timed)
    yield from checks.far_from_the_spot(timed)
    yield from checks.barriers(timed)
    yield from checks.unwatched(timed)
    yield from checks.greek(timed)


def check_basket(given: Parameters) -> Iterator[Remark]:
    yield from check_option(given)
    yield from checks.assets(given)


def check_heston(given: Parameters) -> Iterator[Remark]:
    yield from check_option(given)
    yield from checks.variance(checks.in_years(given)[0])


def complete_option(parameters: Parameters) -> None:
    """Put checked keys in canonical form. Values are replaced, since models may share them."""
    parameters.update(checks.in_years(parameters)[0])
    if parameters["today"]:
        parameters["today"] = parameters["today"].isoformat()
    if parameters["fixings"] is not None:
        parameters["d"] = [len(parameters["fixings"])]
        parameters["fixings"] = parameters["fixings"] or None
    parameters["K"] = parameters["K"] or [1.0]
    parameters.update({k: None for k, value in DEFAULTS.items() if parameters.get(k) == value})
