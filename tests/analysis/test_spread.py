"""`reference.method = "spread"`, from the workflow to the report."""

import json
import tomllib

import numpy as np
import pytest

import sweep
from sweep.analysis.fit import fit
from sweep.analysis.summary import summaries
from sweep.report.page import write_report
from sweep.store.gaps import gaps
from sweep.store.reader import Store
from sweep.workflow.load import load
from sweep.workflow.study import Model, Workflow
from tests.cases import ASIAN
from tests.studies import assert_same_results, python_model, rows, run_here, status, tiny, write

SPREAD = {"method": "spread"}
STUDY = tiny(reference=SPREAD, repetitions=8)
SIMULATED = tiny(repetitions=8)


def own_function(tmp_path, body, **keys):
    model = python_model(tmp_path, body, exact=None)
    return STUDY | {"methods": ["mc", "rqmc"], "model": {"f": model}} | keys


def test_the_error_is_the_deviation_and_the_reference_the_pooled_mean(tmp_path, cli):
    store = run_here(STUDY, tmp_path / "s.zarr")
    ds = sweep.open_results(store)
    last = ds.estimate.isel(n=-1)
    np.testing.assert_allclose(ds.rmse, ds.estimate.std("rep", ddof=1))
    np.testing.assert_allclose(ds.reference, last.mean(["method_name", "rep"]))
    np.testing.assert_allclose(
        ds.reference_se, last.mean("method_name").std("rep", ddof=1) / 8**0.5
    )
    assert ds.biased.isnull().all() and (ds.reference_suspect == 0).all()
    price = rows(cli, store, "prices")[0]
    assert (price["reference_method"], price["reference_n"]) == ("spread", 64)
    assert price["reference"] == ds.reference.values.flat[0]
    assert status(cli, store)["references_done"] == 2


def test_every_result_says_that_a_bias_cannot_be_seen(tmp_path, cli, capsys):
    store, said = run_here(STUDY, tmp_path / "s.zarr"), "a bias cannot be seen"
    assert said in capsys.readouterr().err
    assert said in cli("query", store, "rmse").err
    assert said in cli("query", store, "slopes", "--format=latex").out
    axes = sweep.plot(sweep.open_results(store)).axes[0]
    assert said in axes.get_title() and axes.get_ylabel() == "standard deviation"
    page = write_report(Store(store), tmp_path / "report").read_text()
    assert said in page.partition('id="rmse"')[0] and "incomplete" not in page
    assert (
        tomllib.loads((tmp_path / "report/workflow.toml").read_text())["reference"]["method"]
        == "spread"
    )


def test_only_the_studys_own_points_are_evaluated(tmp_path):
    log = tmp_path / "calls"
    body = f"print(len(z), file=open({str(log)!r}, 'a'), flush=True); return z[:, 0]"
    run_here(own_function(tmp_path, body, methods=["mc"], n=[256]), tmp_path / "s.zarr")
    assert np.loadtxt(log).sum() == 256 * 8 + 20  # twenty points time the function


def test_a_closed_form_is_still_used(tmp_path):
    models = {"known": ASIAN | {"average": "geometric"}, "unknown": ASIAN}
    ds = sweep.open_results(run_here(STUDY | {"model": models}, tmp_path / "s.zarr"))
    known = ds.sel(model="known")
    errors = known.estimate - known.reference
    np.testing.assert_allclose(known.rmse, np.sqrt((errors**2).mean("rep")))
    assert (known.reference_se == 0).all() and (ds.reference_se.sel(model="unknown") > 0).all()


def test_a_store_switches_both_ways_and_keeps_its_simulated_reference(tmp_path):
    spread, simulated = (
        run_here(w, tmp_path / f"{i}.zarr") for i, w in enumerate([STUDY, SIMULATED])
    )
    store = run_here(STUDY, tmp_path / "s.zarr")
    assert [gap.cell.method for gap in gaps(Store(store), load(SIMULATED))] == [None, None]
    assert_same_results(run_here(SIMULATED, store), simulated)
    assert_same_results(run_here(STUDY, store), spread)
    assert gaps(Store(store), load(SIMULATED)) == []
    assert_same_results(run_here(SIMULATED, store), simulated)


def test_merging_prefers_a_simulated_reference_and_pruning_asks_for_none(tmp_path, cli):
    one, other = (
        run_here(tiny([K], reference=SPREAD, repetitions=8), tmp_path / f"{K}.zarr")
        for K in (100, 115)
    )
    spread, simulated = (
        run_here(w, tmp_path / f"{i}.zarr") for i, w in enumerate([STUDY, SIMULATED])
    )
    cases = [((one, other), spread), ((one, simulated), simulated), ((simulated, one), simulated)]
    for i, (sources, expected) in enumerate(cases):
        assert cli("merge", *sources, "--store", tmp_path / f"m{i}.zarr").code == 0
        assert_same_results(tmp_path / f"m{i}.zarr", expected)
    assert cli("prune", tmp_path / "m0.zarr", write(tmp_path / "w.toml", tiny([100]))).code == 0
    assert Store(tmp_path / "m0.zarr").manifest.workflows[-1].reference.is_spread
    assert_same_results(tmp_path / "m0.zarr", spread)


def test_a_method_named_spread_keeps_its_meaning(tmp_path):
    study = STUDY | {"method": {"spread": {"construction": "pca"}}}
    workflow = Workflow.from_record(load(study).record())
    assert not workflow.reference.is_spread and workflow.reference.chain.construction == "pca"
    assert sweep.open_results(run_here(study, tmp_path / "s.zarr")).biased.notnull().all()


@pytest.mark.parametrize(
    ("keys", "stated", "spread"),
    [
        ({"costly": True}, {}, True),
        ({"costly": True}, {"n": 64}, True),
        ({"costly": True}, {"method": "best"}, False),
        ({"costly": True, "exact": 1.0}, {}, False),
        ({}, {}, False),
    ],
)
def test_the_default_goes_by_the_model(tmp_path, keys, stated, spread):
    study = own_function(tmp_path, "return z[:, 0]", reference=stated)
    study["model"]["f"] |= keys
    study["model"]["asian"] = ASIAN
    record = json.loads(json.dumps(load(study).record()))
    for workflow in (load(study), Workflow.from_record(record)):
        assert workflow.reference_of(workflow.models["f"]).is_spread == spread
        assert workflow.reference_of(workflow.models["asian"]).method == "best"
    assert record["reference"].get("method") == (None if spread else "best")


def test_the_limit_of_levels_is_no_levels_reference():
    assert Model("python", {"levels": 0, "exact": 1.0}, (0.0,), (2,)).defaults_to_spread
    assert not Model("registered", {"levels": 3}, (0.0,), (2,)).defaults_to_spread


def test_repetitions_that_all_miss_a_rare_event_are_not_exact(tmp_path):
    store = run_here(own_function(tmp_path, "return 1.0 * (z[:, 0] > 6)"), tmp_path / "s.zarr")
    for summary in summaries(Store(store)):
        assert summary.verdict == "inconclusive" and "agree to rounding" in summary.notes()[-1]


def test_methods_that_disagree_get_no_verdict(tmp_path):
    (tmp_path / "off.py").write_text("def off(f, n, rng):\n    return 1 + rng.normal() / n\n")
    method = {"off": {"estimator": f"{tmp_path}/off.py:off"}}
    study = own_function(tmp_path, "return z[:, 0]", methods=["rqmc", "off"], method=method)
    for summary in summaries(Store(run_here(study, tmp_path / "s.zarr"))):
        assert summary.verdict == "inconclusive" and "off and rqmc differ" in summary.notes()[0]


@pytest.mark.parametrize("repetitions", [4, 8, 32])
def test_the_interval_of_a_deviations_slope_covers(repetitions):
    rng, n = np.random.default_rng(0), 2 ** np.arange(4, 11)
    steps = np.sqrt(np.diff(n, prepend=0))[:, None]
    draws = 5 + np.cumsum(steps * rng.normal(size=(300, len(n), repetitions)), axis=1) / n[:, None]
    curves = [fit(n, own, own[-1].mean(), 1.0, spread=True) for own in draws]
    covered = np.mean([curve.slope_low <= -0.5 <= curve.slope_high for curve in curves])
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 300)


def test_two_repetitions_give_a_deviation_and_no_interval():
    estimates = np.array([[1.0, np.nan, 2.0], [np.nan, 1.4, 1.5], [1.0, np.nan, np.nan]])
    curve = fit(np.array([4, 8, 16]), estimates, 1.0, 0.1, spread=True)
    np.testing.assert_allclose(curve.rmse, [0.5**0.5, 0.1 * 0.5**0.5, np.nan])
    assert np.isnan(curve.slope_high)


def test_a_costly_function_gets_spread_beside_an_option_that_does_not(tmp_path, cli):
    study = own_function(tmp_path, "return z[:, 0]", reference={"n": 64})
    study["model"] = {"f": study["model"]["f"] | {"costly": True}, "asian": ASIAN}
    store = run_here(study, tmp_path / "s.zarr")
    methods = [row["reference_method"][:6] for row in rows(cli, store, "prices")]
    assert methods == ["spread", "best: "]
    assert "method" not in Store(store).manifest.workflows[-1].record()["reference"]
