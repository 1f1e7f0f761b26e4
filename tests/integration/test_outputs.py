"""`integrate` with several outputs, fields and statistics."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import sweep
from sweep.base.errors import WorkflowError
from sweep.core.outputs import NORMS
from sweep.integration.outputs import as_numbers
from tests.outputs import STATISTICS, outcome
from tests.studies import write

X = np.linspace(0.1, 1.0, 5)


def parts(z):
    return {"a": np.exp(z[:, 0] / 2), "b": z[:, 1] ** 2, "u": np.exp(z[:, :1] * X / 2)}


def workflow(**keys):
    model = {"type": "python", "function": parts, "d": 2, "outputs": {"a": 1, "b": 1, "u": 5}}
    return {"model": {"m": model | keys}}


def test_each_costly_output_is_what_it_would_be_alone_and_no_point_is_evaluated_twice():
    tolerances = {"a": 0.005, "b": 0.05, "u": 0.02}
    found = sweep.integrate(workflow(costly=True), tolerances)
    assert found.model.tolist() == ["m[output=a]", "m[output=b]", "m[output=u]"]
    assert found.columns[-3:].tolist() == ["evaluations", "field", "output"]
    for i, name in enumerate("ab"):
        model = {"type": "python", "function": lambda z, name=name: parts(z)[name], "d": 2}
        alone = sweep.integrate({"model": {"m": model | {"costly": True}}}, tolerances[name])
        columns = ["estimate", "low", "high", "n", "repetitions", "converged"]
        assert found.loc[i, columns].tolist() == alone.loc[0, columns].tolist()
    assert found.evaluations[0] <= found.n.max() * found.repetitions.max()
    assert found.field[0] is None and found.estimate[2] == NORMS["rms"](found.field[2])
    assert NORMS["rms"](found.field[2] - np.exp(X**2 / 8)) < 0.04


def test_a_rare_output_is_found_and_one_in_doubt_spoils_no_other():
    def function(z):
        return np.column_stack([z[:, 0] ** 2, z[:, 1] > 5, np.exp(0.6 * z[:, 0] ** 2)])

    found = sweep.integrate(
        workflow(function=function, outputs=["a", "rare", "infinite"]),
        {"a": "2%", "rare": "2%", "infinite": 1e99},
    )
    assert found.converged.tolist() == [True, True, False]
    assert found.estimate[:2].tolist() == pytest.approx([1, ndtr(-5)], rel=0.04)
    assert found.chain[0].endswith("fitted to every output")


def test_a_posterior_mean_field():
    found = sweep.integrate(workflow(log_likelihood=lambda z: z[:, 0] - 800), 0.01)
    assert found.converged.all()
    assert found.field[2] == pytest.approx(np.exp(X / 2 + X**2 / 8), abs=0.03)


def test_each_costly_posterior_mean_is_what_it_would_be_alone():
    keys = {"log_likelihood": lambda z: -(z[:, 0] ** 2) / 2, "costly": True}
    found = sweep.integrate(workflow(**keys), 0.05)
    model = {"type": "python", "function": lambda z: parts(z)["b"], "d": 2} | keys
    alone = sweep.integrate({"model": {"m": model}}, 0.05)
    columns = ["estimate", "low", "high", "n", "repetitions", "converged"]
    assert found.loc[1, columns].tolist() == alone.loc[0, columns].tolist()
    assert found.converged.all() and NORMS["rms"](found.field[2] - np.exp(X**2 / 16)) < 0.05


@pytest.mark.slow
def test_a_heavy_tails_variance_is_covered_at_a_loose_tolerance():
    model = {"type": "python", "function": lambda z: np.exp(0.7 * z[:, 0]), "d": 1, "costly": True}
    study, truth = {"model": {"m": model | {"statistic": np.var}}}, np.expm1(0.49) * np.exp(0.49)
    rows = [sweep.integrate(study | {"seed": seed}, truth / 2).iloc[0] for seed in range(200)]
    assert sum(row.low <= truth <= row.high for row in rows) >= binom.ppf(1e-2, 200, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"statistic": lambda x: np.median(x[:, 0])}])
def test_workers_and_a_store_change_no_bit(keys, tmp_path, client):
    def found(
        tolerance, **site
    ):  # how many points it takes to time a function depends on the clock
        return sweep.integrate(workflow(**keys), tolerance, **site).drop(columns="evaluations")

    here = found(1e-3)
    found(1e-2, store=tmp_path / "a")
    for site in [{"client": client}, *[{"store": tmp_path / "a"}] * 2]:
        pd.testing.assert_frame_equal(found(1e-3, **site), here, check_exact=True)


def test_a_store_measures_by_the_norm_that_is_asked_for(tmp_path):
    for name in ("rms", "max"):
        row = sweep.integrate(workflow(norm=name, costly=True), 0.1, store=tmp_path / "a").iloc[2]
        assert row.estimate == NORMS[name](row.field)


def test_only_json_has_the_field(tmp_path, cli):
    (tmp_path / "f.py").write_text("def f(z):\n    return z**2\n")
    path = write(tmp_path / "w.toml", workflow(function="f.py:f", outputs={"u": 2}, costly=True))
    text = cli(
        "integrate", path, "--tolerance=0.1", "--format=csv", "--output", tmp_path / "a.json"
    )
    assert text.out.splitlines()[0].endswith("evaluations,output")
    (row,) = json.loads((tmp_path / "a.json").read_text())
    assert row["field"] == pytest.approx([1, 1], abs=0.3)


def test_a_wrong_shape_is_an_error_of_the_workflow(client):
    for site in ({}, {"client": client}):
        with pytest.raises(WorkflowError, match="returned no flux"):
            sweep.integrate(workflow(outputs=["flux"]), 0.1, **site)


def test_a_field_that_varies_in_one_direction_stands_for_that_coordinate():
    values = 3 + np.random.default_rng(0).exponential(size=8)
    numbers, unit = as_numbers(np.outer(values, [1.0, -2.0]), NORMS["max"])
    assert abs(numbers - numbers.mean()) == pytest.approx(2 * abs(values - values.mean()))
    assert (numbers.mean(), unit) == pytest.approx((2 * values.mean(), 2 / np.sqrt(2.5)))


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (lambda x: x.mean() + len(x) ** -0.5, 0.0),  # a bias far larger than the spread
        (lambda x: np.quantile(x, 0.9999), ndtri(0.9999)),  # beyond the first repetitions' reach
    ],
)
def test_a_statistics_interval_allows_for_its_bias(statistic, truth):
    model = {"type": "python", "function": lambda z: z[:, 0], "d": 1, "statistic": statistic}
    row = sweep.integrate({"model": {"m": model}}, 0.2).iloc[0]
    assert row.converged and row.low < truth < row.high


@pytest.mark.slow
@pytest.mark.parametrize(("kinds", "seeds"), [(STATISTICS, 8), (["field"], 16)])
@pytest.mark.parametrize("costly", [False, True])
def test_intervals_cover(kinds, seeds, costly):
    found = np.array([outcome(kind, seed, costly) for kind in kinds for seed in range(seeds)])
    assert found[:, 0].mean() > 0.8
    assert found[:, 1].sum() >= binom.ppf(1e-4, len(found), 0.93)


def test_a_costly_histogram_is_not_taken_for_a_constant():
    def bins(z):
        return np.eye(3)[np.digitize(z[:, 0] + z[:, 1], [-1, 0.5])]

    row = sweep.integrate(workflow(function=bins, outputs={"u": 3}, costly=True), 0.02).iloc[0]
    truth = np.diff(ndtr(np.array([-np.inf, -1, 0.5, np.inf]) / np.sqrt(2)))
    assert row.converged and NORMS["rms"](row.field - truth) < 0.03 and row.evaluations <= 2048


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_statistic_that_needs_more_than_a_repetitions_first_points_gets_them():
    model = {"type": "python", "function": lambda z: z[:, 0], "d": 1, "costly": True}
    model["statistic"] = lambda x: x[x > 1.5].mean()
    row = sweep.integrate({"model": {"m": model}}, 0.1).iloc[0]
    assert row.converged and row.estimate == pytest.approx(1.9387, abs=0.1)
    model["statistic"] = lambda x: x[x > 9].mean()
    with pytest.raises(sweep.IncompleteSweep, match="the statistic of 128 points is NaN"):
        sweep.integrate({"model": {"m": model}}, 0.1)
