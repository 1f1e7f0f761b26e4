"""Studies of biased estimators, whose references are the truth or made by themselves."""

import numpy as np
import pytest

import sweep
from sweep.analysis.fit import fit
from sweep.analysis.references import ReferenceValue, check_reference, inherited_bias
from sweep.analysis.summary import summaries
from sweep.store.reader import Store
from tests.studies import run_here

N = 2 ** np.arange(7, 15)
DRAWS = 40

# E (E[X + Y | X])² = 1, by n^(2/3) outer points with n^(1/3) inner ones each. The bias is one over
# the inner number. The deviation is a tenth as large, and falls as n^(-1/3) too.
DOUBLE_LOOP = """
def total(z):
    return z.sum(axis=1)


def double_loop(integrand, n, rng):
    inner = round(n ** (1 / 3))
    x = 0.2 * rng.normal(size=(n // inner, 1))
    return 0.96 + ((x + rng.normal(size=(n // inner, inner))).mean(axis=1) ** 2).mean()
"""


def nested(tmp_path, model, **keys):
    (tmp_path / "nested.py").write_text(DOUBLE_LOOP)
    study = {
        "n": "2^6..2^12",
        "repetitions": 32,
        "methods": ["loop"],
        "method": {"loop": {"estimator": f"{tmp_path}/nested.py:double_loop"}},
        "model": {"m": {"type": "python", "function": f"{tmp_path}/nested.py:total", "d": 2}},
    }
    study["model"]["m"] |= model
    (summary,) = summaries(Store(path := run_here(study | keys, tmp_path / "s.zarr")))
    return sweep.open_results(path).squeeze(), " ".join(summary.notes())


def test_no_verdict_rests_on_a_reference_by_a_biased_estimator(tmp_path):
    ds, notes = nested(tmp_path, {}, reference={"method": "loop"})
    assert ds.reference == pytest.approx(1 + 1 / 32, abs=0.005) and ds.slope_high < -0.4
    assert (ds.verdict, ds.reference_suspect) == ("inconclusive", 1)
    assert "whose mean drifts with n" in notes and "off by about 0.03" in notes


def test_a_mean_that_drifts_towards_the_true_value_is_slower_and_blames_nobody(tmp_path):
    ds, notes = nested(tmp_path, {"exact": 1})
    assert (ds.verdict, ds.reference_suspect) == ("slower", 0)
    assert ds.slope == pytest.approx(-1 / 3, abs=0.03) and "suspect" not in notes


def test_a_drift_is_seen_even_under_spread(tmp_path):
    ds, notes = nested(tmp_path, {}, reference={"method": "spread"})
    assert (ds.verdict, ds.reference_suspect) == ("inconclusive", 1)
    assert "the mean of loop drifts with n" in notes


def estimates(rng, bias, power, n=N, repetitions=32):
    """Means of n normals, each n with the points of the one before, plus a bias.

    At n = 128 the bias is `bias` standard deviations.
    """
    steps = np.diff(n, prepend=0)[:, None]
    sums = np.cumsum(np.sqrt(steps) * rng.normal(size=(len(n), repetitions)), axis=0)
    return sums / n[:, None] + bias / 128**0.5 * (n[:, None] / 128) ** -power


def doubts(bias, power, repetitions=32):
    rng, size, count = np.random.default_rng(1), 8 * N[-1], 0
    for _ in range(DRAWS):
        own = estimates(rng, bias, power, np.array([size]), 8)
        reference = ReferenceValue(own.mean(), own.std(ddof=1) / 8**0.5)
        curve = fit(N, estimates(rng, bias, power, N, repetitions), reference.value, reference.se)
        count += bool(inherited_bias(reference, size, N, {"a": curve}, "a"))
    return count


@pytest.mark.parametrize(("bias", "power"), [(1, 1 / 3), (-3, 1 / 3), (2, 0.2), (5, 0.5)])
def test_a_bias_that_is_left_in_the_reference_is_found(bias, power):
    assert doubts(bias, power) >= DRAWS - 2


@pytest.mark.parametrize(
    ("bias", "power", "repetitions"), [(0, 1, 32), (0, 1, 4), (1, 1, 32), (-3, 1, 32), (20, 2, 32)]
)
def test_a_bias_that_is_gone_by_then_is_let_be(bias, power, repetitions):
    assert doubts(bias, power, repetitions) <= 2


def accusations(wrong_by, bias, power):
    rng, reference = np.random.default_rng(2), ReferenceValue(1 - wrong_by, 0.0, True)
    curves = (fit(N, 1 + estimates(rng, bias, power), reference.value, 0.0) for _ in range(DRAWS))
    return sum(check_reference(reference, N, {"a": curve}).suspect for curve in curves)


@pytest.mark.parametrize(("bias", "power"), [(1, 1 / 3), (-3, 1 / 3), (30, 0.25), (2, 0.2)])
def test_a_true_value_is_not_blamed_for_a_slow_bias(bias, power):
    assert accusations(0, bias, power) <= 1


@pytest.mark.parametrize(("wrong_by", "bias", "power"), [(0.1, 0, 1), (0.1, 10, 1), (-0.1, 1, 0.5)])
def test_a_wrong_value_is_blamed_though_the_mean_drifts(wrong_by, bias, power):
    assert accusations(wrong_by, bias, power) >= DRAWS - 2
