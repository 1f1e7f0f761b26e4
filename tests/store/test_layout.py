import json

import numpy as np
import xarray as xr

import sweep
from sweep.workflow.load import load
from tests.cases import ASIAN, HESTON
from tests.studies import SMALL, python_model

DIMENSIONS = ("model", "K", "d", "method_name", "n", "rep")
RANKS = {"estimate": 6, "reference": 3, "reference_se": 3, "rmse": 5, "seconds": 5}
RANKS |= dict.fromkeys(["setup_seconds", "slope", "slope_low", "slope_high"], 4)
RANKS |= dict.fromkeys(["theory_slope", "epsilon", "covered", "verdict"], 4)


def test_variables_and_axes(small_store):
    ds = xr.open_zarr(small_store)
    assert {name: ds[name].dims for name in RANKS} == {k: DIMENSIONS[:v] for k, v in RANKS.items()}
    assert ds.K.values.tolist() == [50, 90, 110] and ds.rep.values.tolist() == list(range(12))
    assert ds.format_version == 3 and load(json.loads(ds.attrs["workflow"])) == load(SMALL)
    assert json.loads(ds.runs)[0].keys() == {"time", "host", "versions"}


def test_cells_outside_the_sweep_are_empty_and_cost_no_disk(small_store):
    ds = sweep.open_results(small_store)
    outside = ds.sel(model="heston", K=90)
    assert outside.estimate.isnull().all() and outside.covered.isnull().all()
    assert (outside.verdict == "").all() and outside.reference.isnull().all()
    assert len(list((small_store / "estimate").glob("[0-9]*"))) == 15


def test_summaries_follow_from_the_estimates(small_store):
    ds = sweep.open_results(small_store).sel(model="heston", K=50, d=4).load()
    rmse = np.sqrt(((ds.estimate - ds.reference) ** 2).mean("rep"))
    np.testing.assert_allclose(ds.rmse, rmse, rtol=1e-12)
    slopes = np.polyfit(np.log(ds.n), np.log(rmse.T), 1)[0]
    np.testing.assert_allclose(ds.slope, slopes, rtol=1e-9)
    np.testing.assert_allclose(ds.epsilon, slopes - [-0.5, -1, -1], atol=1e-9)
    assert ds.covered.values.tolist() == [1, 0, 0]
    assert (ds.seconds.diff("n") >= 0).all() and (ds.seconds > 0).all()


def test_a_vary_grid_unstacks_into_a_cube(run_sweep):
    model = HESTON | {"vary": {"rho": [-0.5, 0, 0.5], "xi": [0, 0.4]}}
    ds = sweep.open_results(run_sweep(SMALL | {"model": {"h": model}}))
    cube = ds.reference.set_index(model=["rho", "xi"]).unstack("model").squeeze()
    assert cube.sizes == {"rho": 3, "xi": 2} and cube.notnull().all()
    assert np.ptp(cube.sel(xi=0).values) < 1e-12 < np.ptp(cube.sel(xi=0.4).values)


def test_zeros_stay_zeros_and_closed_forms_have_no_error(run_sweep):
    store = run_sweep(SMALL | {"model": {"m": ASIAN | {"K": 0, "payoff": "put"}}})
    ds = xr.open_zarr(store).load()
    assert ds.K == 0 and ds.reference == 0 and ds.reference_se == 0 and (ds.estimate == 0).all()
    assert (ds.verdict == "exact").all()


def test_one_repetition_has_no_error_estimate(run_sweep):
    study = SMALL | {"repetitions": 1, "reference": {"repetitions": 1}, "model": {"m": ASIAN}}
    ds = sweep.open_results(run_sweep(study))
    assert ds.reference_se.isnull().all() and ds.slope_low.isnull().all()
    assert ds.reference.notnull().all() and (ds.verdict == "inconclusive").all()


def test_infinite_variance_has_no_theory_and_warns(run_sweep, capsys):
    growth = {"type": "growth", "A": 0.3, "B": 1, "d": 2}
    ds = sweep.open_results(run_sweep(SMALL | {"methods": ["qmc"], "model": {"g": growth}}))
    assert ds.theory_slope.isnull().all() and ds.verdict.item() == "inconclusive"
    assert "variance is infinite" in capsys.readouterr().err


def test_reading_a_store_runs_nothing_that_it_names(run_sweep, cli, tmp_path):
    model = python_model(tmp_path, "return z[:, 0]")
    store = run_sweep(SMALL | {"methods": ["mc"], "model": {"m": model}})
    (tmp_path / "integrand_0.py").write_text("raise SystemExit('it was run')")
    assert [cli(command, store).code for command in ("status", "query", "reduce")] == [0, 0, 0]
