"""How much less error `best` has than Sobol' points with PCA, on contracts with kinks and jumps."""

from typing import Any

import numpy as np

from tests.counts import PLAIN_PCA, rmse
from tests.plain_contracts import by_quadrature

MARKET = {"type": "black_scholes", "S0": 100, "sigma": 0.25, "r": 0.03, "T": 2, "d": 40}
# With the least gain that is asked of `best`.
GAINS = {
    "floating-strike call": ({"floating": True}, 300),
    "call knocked out at 88": ({"K": 100, "average": "last", "lower": 88}, 4),
    "lookback call": ({"K": 100, "average": "max"}, 1 / 1.25),
    "floating lookback call": ({"floating": True, "average": "min"}, 1 / 1.25),
}


def gain(keys: dict[str, Any], repetitions: int = 100) -> float:
    """How many times less RMSE `best` has, in the geometric mean over n = 2^10..2^13."""
    table, sizes = MARKET | keys, [2**k for k in range(10, 14)]
    truth = by_quadrature(table).value
    plain, best = (rmse(table, m, truth, sizes, repetitions) for m in (PLAIN_PCA, "best"))
    return float(np.exp(np.log(plain / best).mean()))
