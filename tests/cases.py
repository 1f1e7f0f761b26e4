"""Models that many tests use, and estimates of them without a cluster."""

from pathlib import Path

import numpy as np

from sweep.core.chain import BUILT_IN
from sweep.core.repetition import Repetition
from sweep.integration.sampler import Sampler
from sweep.methods.best import estimator_for
from sweep.points.normals import stream_key
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of

ROOT = Path(__file__).parent.parent
METHODS = ["mc", "qmc", "cqmc", "cqmc_is", "best"]
PAYOFFS = ["call", "put", "digital_call", "digital_put"]

ASIAN = {"type": "black_scholes", "S0": 100, "sigma": 0.4, "r": 0.1, "T": 1, "K": 100, "d": 4}
BASKET = {"type": "basket", "S0": [100, 100], "sigma": [0.3, 0.1], "weights": [0.7, 0.3]}
BASKET |= {"rho": 0.5, "r": 0.05, "T": 1, "K": 100, "d": 3}
HESTON = {"type": "heston", "S0": 50, "V0": 0.2, "theta": 0.2, "kappa": 1, "xi": 0.2}
HESTON |= {"rho": 0.5, "r": 0.05, "T": 1, "K": 50, "d": 4}
OPTIONS = {"asian": ASIAN, "basket": BASKET, "heston": HESTON}


def problem(table, **changes):
    model = load({"model": {"m": table | changes}}, sweeping=False).models["m"]
    return problem_of(model, model.K[0], model.d[0])


def sampler_of(table):
    """One that works in this process, and keeps nothing."""
    return Sampler(load({"model": {"m": table}}, sweeping=False).models["m"], "m")


def estimates(problem, method, sizes=(1024,), repetitions=32, seed=0):
    """n by repetition. `method` is a built-in name or a chain."""
    with np.errstate(all="ignore"):
        estimator = estimator_for(problem, BUILT_IN.get(method, method))
        runs = [Repetition([estimator], stream_key(seed, i)) for i in range(repetitions)]
        return np.array([[run.means(n)[0] for run in runs] for n in sizes])


def mean_and_se(problem, method, n=1024, repetitions=32, seed=0):
    values = estimates(problem, method, [n], repetitions, seed)[0]
    return values.mean(), values.std(ddof=1) / np.sqrt(repetitions)


def assert_agree(first, second, slack=1e-12):
    """Two (mean, standard error) pairs, within 5.5 standard errors and a relative slack."""
    (a, a_se), (b, b_se) = first, second
    assert abs(a - b) <= 5.5 * np.hypot(a_se, b_se) + slack * abs(b) + 1e-300, (first, second)


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))
