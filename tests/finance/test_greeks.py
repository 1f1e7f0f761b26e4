"""Greeks where the price is smooth only on a small scale, or not at all."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.truths import quote

CALL = {"type": "black_scholes", "S0": 100, "sigma": 0.3, "r": 0.03, "T": 1, "K": 100}
CERTAIN = CALL | {"d": 1, "sigma": 0}
# The first fixing is certain, and the option is then a European one over half a year.
LATE = CALL | {"r": 0, "sigma": {"until": [0.5, 1], "values": [0, 0.3]}, "fixings": [0.5, 1]}
LATE |= {"average": "last"}
EXCHANGE = CALL | {"type": "basket", "S0": [100, 100], "weights": [1, -1], "K": 0, "d": 1}
HESTON = {"type": "heston", "S0": 100, "V0": 0.04, "theta": 0.05, "kappa": 1.5, "xi": 0.5}
HESTON |= {"rho": -1, "r": 0.03, "T": 1, "K": 100}
SPREAD = 0.3 * math.sqrt(0.5)


def margrabe_vega(first, second, rho):
    spread = math.sqrt(first**2 + second**2 - 2 * rho * first * second)
    return 100 * norm.pdf(spread / 2) * (first - rho * second) / spread


@pytest.mark.parametrize(
    ("table", "output", "truth"),
    [
        (CERTAIN | {"K": 102.5}, "rho", 102.5 * math.exp(-0.03)),
        (CERTAIN | {"K": 102.5, "payoff": "digital_call"}, "rho", -math.exp(-0.03)),
        (CERTAIN | {"K": 103.04}, "gamma", 0),
        (CERTAIN | {"K": 103}, "vega", 0),
        (CALL | {"fixings": [0], "past_fixings": [99, 101], "S0": 100.01, "r": 0}, "delta", 1 / 3),
        (CALL | {"d": 1, "S0": 1e-2, "K": 1e2, "payoff": "put"}, "delta", -1),
        (LATE | {"lower": 99.7}, "delta", norm.cdf(SPREAD / 2)),
        (LATE | {"lower": 95}, "gamma", norm.pdf(SPREAD / 2) / (100 * SPREAD)),
        (LATE | {"lower": 99.8}, "rho", 100 * norm.cdf(-SPREAD / 2)),
        (
            LATE | {"average": "max", "K": 100.3},
            "delta",
            norm.cdf(SPREAD / 2 - math.log(1.003) / SPREAD),
        ),
        (EXCHANGE | {"rho": 1, "S0": [100.05, 100]}, "delta", 1),
        (EXCHANGE | {"rho": 1, "S0": [100.05, 100]}, "gamma", 0),
        (EXCHANGE | {"rho": 1, "sigma": [0.3, 0.298]}, "vega", margrabe_vega(0.3, 0.298, 1)),
        (EXCHANGE | {"rho": 0.9999}, "vega", margrabe_vega(0.3, 0.3, 0.9999)),
        (EXCHANGE | {"rho": 0.999}, "vega", margrabe_vega(0.3, 0.3, 0.999)),
    ],
)
def test_beside_a_kink(table, output, truth):
    record = quote(table | {"output": output}, 1e-3 * max(abs(truth), 0.1), 0, 60)
    assert record["converged"], record["warnings"]
    assert abs(record["price"] - truth) <= 1.25 * (record["high"] - record["low"]) + 1e-12


@pytest.mark.parametrize(
    "table",
    [
        LATE | {"lower": 100, "output": "delta"},
        CERTAIN | {"r": 0, "output": "gamma"},
        CERTAIN | {"r": 0, "output": "delta", "payoff": "digital_call"},
    ],
)
def test_on_a_jump_it_is_declined(table):
    record = quote(table, 1e-2, 0, 60)
    assert not record["converged"] and "does not settle" in record["warnings"]


@pytest.mark.parametrize("keys", [{"d": 1, "substeps": 16}, {"d": 12, "rho": -1 + 1e-9}])
def test_a_gamma_that_no_line_smooths(keys):
    table = HESTON | keys
    prices = [quote(table | {"S0": spot}, 4e-3, 0, 60)["price"] for spot in (96, 100, 104)]
    record = quote(table | {"output": "gamma"}, 2e-3, 0, 60)
    assert record["converged"]
    assert record["price"] == pytest.approx(np.diff(prices, 2)[0] / 16, abs=6e-3)
    assert record["price"] > 0.008


def test_a_closed_form_that_rounding_spoils_is_declined():
    """A European's delta has a formula of its own, and an average's is a difference of prices."""
    put = CALL | {"S0": 1e-6, "K": 1e8, "payoff": "put", "output": "delta"}
    european = quote(put | {"d": 1}, 0.01, 0, 60)
    assert european["converged"] and european["price"] == pytest.approx(-1, abs=1e-12)
    record = quote(put | {"d": 2, "average": "geometric"}, 0.01, 0, 60)
    assert not record["converged"] and "rounding" in record["warnings"]
