import numpy as np
from scipy.stats import kurtosis

from sweep.kernels.sums import recentre
from sweep.methods.reflected import Widening
from tests.cases import ASIAN, estimates, problem


def test_the_mean_is_kept_whatever_the_centre():
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    y = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    widening = Widening(Widening.of(1.4, 2).stretches, centre=7.0)
    lead, log_weights = widening.stretched(y, 0)
    values = np.exp(log_weights) * lead[0] ** 4 * lead[1] ** 2
    recentre(values, widening.centre, log_weights)
    assert abs(values @ np.outer(weights, weights).ravel() / (2 * np.pi) - 3) < 1e-9


def test_the_errors_of_best_have_light_tails():
    """Without the widening their excess kurtosis is in the hundreds."""
    errors = estimates(problem(ASIAN, sigma=0.3, r=0.05, T=10, d=2, K=150), "best", [512], 1000)
    assert kurtosis(errors[0]) < 5
