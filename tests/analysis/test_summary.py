import numpy as np
import pytest

from sweep.analysis.summary import summaries
from sweep.store.dataset import open_results
from sweep.store.ledger import closed_form
from tests.report.stores import ASIAN, OUTLIER, PRICE, Law, make_store, study, usual


def verdicts(store):
    return {summary.cell[::3]: summary.verdict for summary in summaries(store)}


def test_a_suspect_reference_costs_its_own_problem_every_verdict(tmp_path):
    def law(cell):
        return Law(bias=0.01) if cell[::3] == ("off", "qmc") else usual(cell)

    store = make_store(tmp_path / "s.zarr", study({"off": ASIAN, "sound": ASIAN}), law)
    ds = open_results(store.path).squeeze()
    assert ds.reference_suspect.values.tolist() == [1, 0]
    assert ds.verdict.values.tolist() == [["inconclusive"] * 2, ["meets"] * 2]
    first, *_ = (note for summary in summaries(store) for note in summary.notes())
    assert "the reference is suspect" in first and "tend to 10.01, not to 10 " in first


def test_a_biased_method_loses_only_its_own_verdict(tmp_path):
    store = make_store(tmp_path / "s.zarr", study(), lambda c: Law(bias=c.method == "mc"))
    assert verdicts(store) == {("asian", "mc"): "inconclusive", ("asian", "qmc"): "meets"}
    biased, _ = summaries(store)
    assert biased.reference_suspect == 0 and "agrees with qmc" in biased.notes()[0]


def test_tails_and_medians_are_stored(tmp_path):
    def law(cell):
        return Law(errors=OUTLIER) if cell.method == "qmc" else usual(cell)

    ds = open_results(make_store(tmp_path / "s.zarr", study(repetitions=32), law).path).squeeze()
    assert ds.heavy_tails.values.tolist() == [0, 1]
    np.testing.assert_allclose(ds.median_error.sel(n=16), [0.8 / 4, 0.001 / 16])
    np.testing.assert_allclose(ds.median_slope, [-0.5, -1], atol=1e-6)


def test_the_latest_rate_is_what_a_verdict_is_measured_against(tmp_path):
    def judged(n, **table):
        workflow = study(methods=["own"], method={"own": table}, n=n)
        (summary,) = summaries(make_store(tmp_path / "s.zarr", workflow))
        return summary.theory_slope, summary.verdict

    assert judged("2^4..2^10", rate=-1.5) == (-1.5, "slower")
    assert judged("2^4..2^6") == (-1, "meets")


def test_rounding_about_a_reference_of_zero_is_exact(tmp_path, monkeypatch):
    def law(cell):
        return Law(scale=1e-17, slope=0) if cell.method == "qmc" else usual(cell)

    monkeypatch.setattr("tests.report.stores.PRICE", 0.0)
    store = make_store(tmp_path / "s.zarr", study(), law, closed_form(0.0))
    assert list(verdicts(store).values()) == ["meets", "exact"]


def test_warnings_give_any_n_as_it_is(tmp_path):
    workflow = study(methods=["mc"], n=[100, 128, 1000])
    noisy = {"value": PRICE, "se": 0.031, "method": "qmc", "n": 64, "estimates": [PRICE] * 2}
    (summary,) = summaries(make_store(tmp_path / "s.zarr", workflow, reference=noisy))
    assert "leaves out n = 2^7, 1000," in summary.notes()[0]


@pytest.mark.slow
def test_the_papers_references_stand(paper_store):
    ds = open_results(paper_store)
    assert ds.reference_suspect.count() == 18 and ds.reference_suspect.sum() == 0
    assert ds.heavy_tails.count() == 72 and ds.heavy_tails.sum() <= 7


def test_a_reference_that_its_own_estimator_doubts_is_suspect(tmp_path):
    doubted = {"value": PRICE, "se": 1e-9, "method": "qmc", "n": 64, "estimates": [PRICE] * 2}
    store = make_store(tmp_path / "s.zarr", study(), reference=doubted | {"warning": "lost"})
    for summary in summaries(store):
        assert (summary.reference_suspect, summary.verdict) == (1, "inconclusive")
        assert summary.notes() == [
            "the reference is suspect, so this problem gets no verdict: lost"
        ]
