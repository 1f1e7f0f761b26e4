"""One study through every command, since each leans on libraries whose versions vary."""

import json
import shutil

import pytest

import sweep
from tests.cases import ASIAN, HESTON
from tests.studies import python_model, rows, status, tiny, write

pytestmark = pytest.mark.smoke


def test_a_study_is_run_grown_read_and_reported(run_sweep, cli, tmp_path):
    models = {"asian": ASIAN, "heston": HESTON, "own": python_model(tmp_path, "return z[:, 0]")}
    study = tiny(model=models, methods=["mc", "best"], reference={"n": 256, "repetitions": 4})
    store = run_sweep(study | {"repetitions": 3})
    ds = sweep.open_results(run_sweep(study, store))
    assert ds.estimate.count() == 72 == status(cli, store)["done"]
    rmse = ds.rmse.sel(model="asian", K=100, d=4)
    assert (rmse.sel(method_name="best") < rmse.sel(method_name="mc")).all()
    assert "72 done" in cli("plan", write(tmp_path / "a.toml", study), "--store", store).out
    assert rows(cli, shutil.make_archive(tmp_path / "a", "zip", store)) == rows(cli, store)
    assert cli("report", store, "--output", tmp_path / "report").code == 0
    assert list((tmp_path / "report").rglob("*.pdf"))


def test_a_european_call_has_its_textbook_price():
    """Black and Scholes give 10.4506 for these terms."""
    call = ASIAN | {"sigma": 0.2, "r": 0.05, "average": "last"}
    (row,) = sweep.price({"model": {"call": call}}, 1e-3).itertuples()
    assert row.converged and row.price == pytest.approx(10.4506, abs=3e-3)


def test_a_likelihood_is_planned(cli, tmp_path):
    """The forecast fits `best` to a stand-in for the function, whose evidence must be finite."""
    (tmp_path / "model.py").write_text("def f(z):\n    return -(z**2).sum(axis=1)\n")
    model = {"type": "python", "log_likelihood": "model.py:f", "d": 2}
    study = write(tmp_path / "a.toml", tiny(model={"m": model}, methods=["best"], reference={}))
    result = cli("plan", study, "--store", tmp_path / "a.zarr", "--format=json")
    assert json.loads(result.out)["evaluations"]["pilots"] > 0
