"""Each case is a study of 32 repetitions, drawn 40 times, whose truth is known."""

import numpy as np
import pytest
from scipy.special import logsumexp

from sweep.analysis.fit import fit
from sweep.analysis.references import ReferenceValue, check_reference

N = 2 ** np.arange(4, 11)
DRAWS = 40


def normal(mean, slope=-0.5, scale=1.0, repetitions=32):
    return lambda rng: (
        mean + scale * N[:, None] ** float(slope) * rng.normal(size=(len(N), repetitions))
    )


def statistic(of):
    """An estimator of n standard normals, each n using the points of the one before."""

    def draw(rng):
        z = rng.normal(size=(32, N[-1]))
        return np.array([of(z[:, :n]) for n in N])

    return draw


def checks(reference, unproven=(), **methods):
    rng = np.random.default_rng(0)
    for _ in range(DRAWS):
        curves = {
            m: fit(N, draw(rng), reference.value, reference.se) for m, draw in methods.items()
        }
        yield check_reference(reference, N, curves, unproven)


def alarms(*arguments, **keywords):
    return sum(bool(check.accusers) for check in checks(*arguments, **keywords))


def exact(value, estimand="mean"):
    return ReferenceValue(value, 0.0, True, estimand)


@pytest.mark.parametrize(
    ("reference", "method"),
    [
        (exact(1.1), normal(1)),
        (exact(1 - 1e-4), normal(1, -1.5)),
        (exact(1000), normal(1)),
        (exact(0), normal(-0.2)),
        (exact(0.2), normal(0)),
        (exact(-3000.01, "log"), normal(-3000, -1)),
        (exact(3.14159), normal(np.pi, scale=0)),
        (exact(1.1), normal(1, -1, repetitions=4)),
        (ReferenceValue(1.01, np.nan), normal(1, -1)),
    ],
)
def test_a_wrong_reference_is_caught(reference, method):
    assert alarms(reference, a=method) >= DRAWS - 2


def posterior_mean(z):
    weights = np.exp(-(((z - 2) / 0.3) ** 2) / 2) + 1e-300
    return (z * weights).sum(axis=1) / weights.sum(axis=1)


def median_of_means(z):
    return np.median(np.exp(1.5 * z).reshape(32, 8, -1).mean(axis=2), axis=1)


@pytest.mark.parametrize(
    ("reference", "method"),
    [
        (exact(1), normal(1)),
        (exact(1), normal(1, repetitions=2)),
        (exact(0), normal(0, -2)),
        (ReferenceValue(1 + 2e-4, 1e-4), normal(1, -1)),
        (exact(2 / 1.09, "ratio"), statistic(posterior_mean)),
        (exact(4.5, "log"), statistic(lambda z: logsumexp(3 * z, axis=1) - np.log(z.shape[1]))),
        (exact(np.exp(1.125)), statistic(median_of_means)),
        (exact(np.exp(2)), statistic(lambda z: np.exp(2 * z).mean(axis=1))),
        (exact(2.87e-7), statistic(lambda z: (z > 5).mean(axis=1))),
        (exact(1), lambda rng: normal(1)(rng) + 3 / np.sqrt(N)[:, None]),
    ],
    ids=[
        *("plain", "two", "zero", "within its error", "ratio", "log", "median"),
        *("skewed", "rare", "fading bias"),
    ],
)
def test_a_right_reference_is_not_accused(reference, method):
    assert alarms(reference, a=method) <= 1


def test_a_method_that_lands_on_a_closed_form_puts_the_blame_on_the_other():
    for check in checks(exact(1), good=normal(1, -1), bad=normal(1.05, -1)):
        assert check.witnesses == {"bad": ["good"]}
        assert check.disputes("bad") and not check.disputes("good")


def test_a_method_too_coarse_to_tell_clears_nothing():
    assert alarms(exact(1.005), coarse=normal(1), fine=normal(1, -1.5)) == DRAWS


@pytest.mark.parametrize(("sign", "estimand"), [(1, "mean"), (-1, "mean"), (1, "log")])
def test_methods_that_miss_a_mode_do_not_outvote_one_that_finds_it(sign, estimand):
    one, both = (-5, -4) if estimand == "log" else (sign, 2 * sign)
    methods = {"a": normal(one, -1), "b": normal(one, -1), "finder": normal(both)}
    for check in checks(ReferenceValue(one, 1e-6, False, estimand), **methods):
        assert check.accusers == ["finder"] and check.disputes("a")
    for check in checks(ReferenceValue(both, 1e-6, False, estimand), **methods):
        assert check.witnesses == {"a": ["finder"], "b": ["finder"]}


def test_an_unproven_method_does_not_unseat_a_confirmed_reference():
    methods = {"rqmc": normal(1, -1), "mine": normal(2)}
    assert alarms(ReferenceValue(1, 1e-6), ["mine"], **methods) == 0
    assert alarms(ReferenceValue(1, 1e-6), ["mine"], mine=normal(2)) == DRAWS


def test_a_reference_whose_own_error_flattens_the_curve_is_suspect():
    assert alarms(ReferenceValue(1 + 4e-3, 1e-3), a=normal(1, -1)) == DRAWS
