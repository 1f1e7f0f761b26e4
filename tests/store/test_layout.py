import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.workflow.load import load
from tests.cases import ASIAN, HESTON, ROOT
from tests.studies import SMALL, contents, python_model

DIMENSIONS = ("model", "K", "d", "method_name", "n", "rep")
RANKS = {"estimate": 6, "reference": 3, "reference_se": 3, "rmse": 5, "seconds": 5}
RANKS |= dict.fromkeys(["setup_seconds", "slope", "slope_low", "slope_high"], 4)
RANKS |= dict.fromkeys(["theory_slope", "epsilon", "covered", "verdict"], 4)


def test_plain_xarray_opens_it_with_no_warning_and_without_the_package(small_store):
    script = "import sys, xarray; sys.modules['sweep'] = None; xarray.open_zarr(sys.argv[1]).load()"
    subprocess.run([sys.executable, "-W", "error", "-c", script, small_store], check=True)


def test_variables_and_axes(small_store):
    ds = xr.open_zarr(small_store)
    assert {name: ds[name].dims for name in RANKS} == {k: DIMENSIONS[:v] for k, v in RANKS.items()}
    assert ds.K.values.tolist() == [50, 90, 110] and ds.rep.values.tolist() == list(range(12))
    assert ds.format_version == 2 and load(json.loads(ds.attrs["workflow"])) == load(SMALL)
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


class TestFormatOne:
    @pytest.fixture
    def store(self, tmp_path):
        shutil.unpack_archive(ROOT / "tests/store/format-1.zip", tmp_path)
        return tmp_path / "format-1.zarr"

    def test_it_opens_whole(self, store, cli):
        ds = sweep.open_results(store).load()
        assert (
            int(ds.estimate.count())
            == 900
            == json.loads(cli("status", store, "--format=json").out)["done"]
        )
        assert cli("reduce", store).code == 0
        xr.testing.assert_allclose(sweep.open_results(store)[list(ds)], ds, rtol=1e-9)

    def test_this_release_computes_the_same_estimates(self, store, small_store):
        """If this fails, raise ALGORITHM_VERSION."""
        old, new = (sweep.open_results(path).estimate for path in (store, small_store))
        xr.testing.assert_allclose(old, new, rtol=1e-7)

    def test_it_can_be_extended(self, store, run_sweep):
        before = sweep.open_results(store).estimate.load()
        after = sweep.open_results(run_sweep(SMALL | {"repetitions": 13}, store)).estimate
        assert after.isel(rep=slice(12)).equals(before) and after.count() == 975

    def test_a_newer_format_is_refused_and_left_alone(self, store, run_sweep):
        attributes = json.loads((store / ".zattrs").read_text())
        (store / ".zattrs").write_text(json.dumps(attributes | {"format_version": 3}))
        before = contents(store)
        for use in (sweep.open_results, lambda path: run_sweep(SMALL, path)):
            with pytest.raises(sweep.WorkflowError, match=r"format version 3.*upgrade"):
                use(store)
        assert contents(store) == before
