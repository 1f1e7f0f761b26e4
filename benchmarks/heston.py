"""A Heston Asian call to within 1e-3 of the model's own price, beside QuantLib's QE paths.

QuantLib gets one step for each fixing, which is the fewest that it can take, and its bias is not
held against it. The time of its random paths is extrapolated, as 1/ε², from their standard error to
a 95% interval of ±1e-3. Its Sobol' paths give no interval, so their true errors are shown.
"""

import functools
import json
from typing import Any

import QuantLib as ql

from benchmarks.timing import at_least, heading, row, side_by_side
from tests.truths import ROOT, quote

VALUES = json.loads((ROOT / "data/contract-values.json").read_text())
(CASE,) = (case for case in VALUES if case["id"] == "heston-asian-call-d12")
TOLERANCE, PATHS = 1e-3, 2**17


def quantlib(kind: str, paths: int, **settings: Any) -> Any:
    """The option, priced. Times fall on whole days of a year of 360."""
    table, today, days = CASE["model"], ql.Date(15, 3, 2027), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    rates = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (table["r"], 0))
    variance = (table[key] for key in ("V0", "kappa", "theta", "xi", "rho"))
    spot, steps = ql.QuoteHandle(ql.SimpleQuote(table["S0"])), table["d"]
    process = ql.HestonProcess(
        *rates, spot, *variance, ql.HestonProcess.QuadraticExponentialMartingale
    )
    dates = [today + round(360 * table["T"] * i / steps) for i in range(1, steps + 1)]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, table["K"]), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, *terms)
    settings |= {"requiredSamples": paths, "seed": 1, "timeSteps": steps}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(process, kind, **settings))
    option.NPV()
    return option


def main() -> None:
    ours = functools.partial(quote, CASE["model"], TOLERANCE, 0, 60)
    record, (seconds,) = ours(), side_by_side(ours)
    row(f"ours, off by {record['price'] - CASE['value']:.1e}", f"{seconds:.3g} s")
    for name, settings in {
        "antithetic": {"antitheticVariate": True},
        "with its geometric control": {"controlVariate": True},
    }.items():
        option, (spent,) = _timed("pseudorandom", PATHS, **settings)
        needed = spent * (1.96 * option.errorEstimate() / TOLERANCE) ** 2
        error = f"off by {option.NPV() - CASE['value']:.1e} ± {1.96 * option.errorEstimate():.1e}"
        row(f"QuantLib, {name}: {error}", f"{spent:.3g} s")
        at_least(f"  sooner than its {needed:,.0f} s, extrapolated", needed / seconds, 1000)
    for k in (14, 17, 20):
        option, (spent,) = _timed("lowdiscrepancy", 2**k - 1, controlVariate=True)
        error = option.NPV() - CASE["value"]
        row(f"QuantLib, 2^{k} Sobol' paths and the control: off by {error:.1e}", f"{spent:.3g} s")


def _timed(*given: Any, **settings: Any) -> tuple[Any, list[float]]:
    options = []
    seconds = side_by_side(lambda: options.append(quantlib(*given, **settings)), rounds=1)
    return options[0], seconds


if __name__ == "__main__":
    heading(__doc__)
    main()
