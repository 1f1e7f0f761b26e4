"""A barrier, a spread and a seasoned Asian, and QuantLib's engines for each.

An engine is a function of its effort, with the efforts to try. Times fall on whole days of a year
of 360.
"""

from collections.abc import Callable, Sequence
from typing import Any

import QuantLib as ql

Engines = dict[str, tuple[Callable[[Any], float], Sequence[Any]]]

BARRIER = {"type": "black_scholes", "S0": 100, "sigma": 0.25, "r": 0.03, "T": 2, "K": 100, "d": 40}
BARRIER |= {"average": "last", "lower": 88}
SPREAD = {"type": "basket", "S0": [105, 110, 80], "sigma": [0.35, 0.3, 0.32], "weights": [2, 1, -3]}
SPREAD |= {"rho": [[1, 0.8, 0.85], [0.8, 1, 0.75], [0.85, 0.75, 1]]}
SPREAD |= {"r": 0.04, "T": 0.5, "K": 75, "d": 1}
SEASONED = {"type": "black_scholes", "S0": 100, "sigma": 0.3, "r": 0.05, "T": 1, "K": 100, "d": 12}
SEASONED |= {"past_fixings": [94, 97.5, 102, 105, 99, 101.5]}

_TODAY, _DAYS = ql.Date(15, 3, 2027), ql.Actual360()
_PATHS = [2**k - 1 for k in range(10, 21)]


def _process(spot: float, sigma: float, r: float) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, r, _DAYS)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, _DAYS)
        ),
    )


def _call(table: dict[str, Any]) -> tuple[Any, Any]:
    exercise = ql.EuropeanExercise(_TODAY + round(360 * table["T"]))
    return ql.PlainVanillaPayoff(ql.Option.Call, table["K"]), exercise


def _with(option: Any, engine: Callable[[Any], Any]) -> Callable[[Any], float]:
    def price(effort: Any) -> float:
        option.setPricingEngine(engine(effort))
        return float(option.NPV())

    return price


def barrier() -> Engines:
    """Its analytic, tree and finite-difference engines watch the barrier at all times."""
    table = BARRIER
    process = _process(table["S0"], table["sigma"], table["r"])
    option = ql.BarrierOption(ql.Barrier.DownOut, table["lower"], 0, *_call(table))
    settings = {"timeSteps": table["d"], "brownianBridge": True, "isBiased": True}
    paths = _with(
        option, lambda n: ql.MCBarrierEngine(process, "ld", requiredSamples=n, **settings)
    )
    return {"MCBarrierEngine, Sobol'": (paths, _PATHS)}


def spread() -> Engines:
    table, (payoff, exercise) = SPREAD, _call(SPREAD)
    processes = [
        _process(*own, table["r"]) for own in zip(table["S0"], table["sigma"], strict=True)
    ]
    option = ql.BasketOption(ql.AverageBasketPayoff(payoff, ql.Array(table["weights"])), exercise)
    rho = ql.Matrix(table["rho"])
    return {
        "ChoiBasketEngine": (
            _with(option, lambda k: ql.ChoiBasketEngine(processes, rho, k)),
            [2, 4, 8, 16, 32],
        ),
        "DengLiZhouBasketEngine": (
            _with(option, lambda _: ql.DengLiZhouBasketEngine(processes, rho)),
            [None],
        ),
    }


def seasoned() -> Engines:
    table, past = SEASONED, SEASONED["past_fixings"]
    process = _process(table["S0"], table["sigma"], table["r"])
    dates = [_TODAY + round(360 * table["T"] * i / table["d"]) for i in range(1, table["d"] + 1)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, sum(past), len(past), dates, *_call(table)
    )

    def paths(n: int) -> Any:
        return ql.MCDiscreteArithmeticAPEngine(
            process, "ld", brownianBridge=True, requiredSamples=n
        )

    return {
        "ChoiAsianEngine": (
            _with(option, lambda k: ql.ChoiAsianEngine(process, k)),
            [2, 4, 6, 7, 8, 9, 10, 12, 15],
        ),
        "TurnbullWakemanAsianEngine": (
            _with(option, lambda _: ql.TurnbullWakemanAsianEngine(process)),
            [None],
        ),
        "MCDiscreteArithmeticAPEngine, Sobol'": (_with(option, paths), _PATHS[:-2]),
    }
