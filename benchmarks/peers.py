"""The paper's Asian call (d = 80, K = 100) beside QMCPy and QuantLib, on one thread.

QMCPy has PCA and right-point averaging. QuantLib has Sobol' points and the Brownian bridge, and is
timed with and without its control variate. Imports and compiling are left out unless stated.
"""

import functools
import json
import tempfile
import warnings
from typing import Any

import qmcpy
import QuantLib as ql

from benchmarks.timing import at_least, heading, paper_estimator, python, row, side_by_side
from sweep.core.repetition import Repetition
from sweep.integration.quotes import quotes
from sweep.workflow.load import load

ASIAN: dict[str, Any] = {"S0": 100, "sigma": 0.4, "r": 0.1, "T": 1, "K": 100, "d": 80}
LIKE_IT = [{}, {"K": 90}, {"K": 110}, {"sigma": 0.3, "r": 0.05, "d": 64}]
POINTS = 2**16


def qmcpy_option(asian: dict[str, Any]) -> Any:
    return qmcpy.FinancialOption(
        qmcpy.DigitalNetB2(asian["d"], seed=7),
        option="ASIAN",
        volatility=asian["sigma"],
        start_price=asian["S0"],
        strike_price=asian["K"],
        interest_rate=asian["r"],
        t_final=asian["T"],
        decomp_type="PCA",
        asian_mean_quadrature_rule="RIGHT",
    )


def quantlib_price(control_variate: bool) -> float:
    """Fixings fall on whole days, so a day stands for 1/d years and the rates are rescaled."""
    today, days, d = ql.Date(1, 1, 2020), ql.Actual360(), ASIAN["d"]
    ql.Settings.instance().evaluationDate = today
    scale = 360 * ASIAN["T"] / d
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), ASIAN["sigma"] * scale**0.5, days)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(ASIAN["S0"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, ASIAN["r"] * scale, days)),
        ql.BlackVolTermStructureHandle(volatility),
    )
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        [today + i for i in range(1, d + 1)],
        ql.PlainVanillaPayoff(ql.Option.Call, ASIAN["K"]),
        ql.EuropeanExercise(today + d),
    )
    settings = {
        "brownianBridge": True,
        "controlVariate": control_variate,
        "requiredSamples": POINTS,
    }
    option.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(process, "lowdiscrepancy", **settings))
    return float(option.NPV())


def per_point() -> None:
    full, auto = (paper_estimator("asian", 80, "qmc", rank) for rank in (None, "auto"))
    option = qmcpy_option(ASIAN)
    runs = {
        "ours, qmc in full": lambda: Repetition([full], key=7).means(POINTS)[0],
        'ours, qmc with rank = "auto"': lambda: Repetition([auto], key=7).means(POINTS)[0],
        "QMCPy": lambda: option.f(option.discrete_distrib(POINTS)).mean(),
        "QuantLib": functools.partial(quantlib_price, False),
        "QuantLib with its control variate": functools.partial(quantlib_price, True),
    }
    prices = [run() for run in runs.values()]
    _, ours, *peers = seconds = side_by_side(*runs.values())
    for name, price, spent in zip(runs, prices, seconds, strict=True):
        row(f"{name} (price {price:.4f})", f"{spent / POINTS / 80 * 1e9:.1f} ns a coordinate")
    at_least("less time a point than QMCPy", peers[0] / ours, 30)
    at_least("less time a point than QuantLib at its faster", min(peers[1:]) / ours, 40)


def to_tolerance(changes: dict[str, Any]) -> list[float]:
    """Our seconds and QMCPy's."""
    workflow = {"model": {"asian": {"type": "black_scholes", **ASIAN, **changes}}}
    prices = {}

    def ours() -> None:
        prices["ours"] = next(quotes(load(workflow), 1e-4, 60))["price"]

    def theirs() -> None:
        option = qmcpy_option(ASIAN | changes)
        prices["QMCPy"] = float(qmcpy.CubQMCNetG(option, abs_tol=1e-4).integrate()[0])

    ours()
    seconds = [*side_by_side(ours), *side_by_side(theirs, rounds=1)]
    for (name, price), spent in zip(prices.items(), seconds, strict=True):
        row(f"{name} to ±1e-4 {changes or ''} (price {price:.5f})", f"{spent:.3g} s")
    at_least("less time than CubQMCNetG, with preparation", seconds[1] / seconds[0], 500)
    return seconds


def whole_process(limit: float) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        keys = "\n".join(f"{key} = {value}" for key, value in ASIAN.items())
        print(f'[model.asian]\ntype = "black_scholes"\n{keys}', file=file, flush=True)
        whole = python("-m", "sweep", "price", file.name, "--tolerance=1e-7", "--format=json")
    price = json.loads(whole.output)[0]["price"]
    measure = f"`sweep price` to ±1e-7, whole process ({price:.8f})"
    row(measure, f"{whole.wall:.3g} s", f"{limit:.3g} s", whole.wall < limit)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # QMCPy's, about its own defaults
    heading(__doc__)
    per_point()
    times = [to_tolerance(changes) for changes in LIKE_IT]
    whole_process(limit=times[0][1])
