"""The studies that ship, at full size, against independent programs."""

import csv
import shutil

import numpy as np
import pytest

import sweep
from sweep.store.reader import Store
from sweep.workflow.builtin import locate
from sweep.workflow.load import load
from sweep.workflow.text import read_table
from tests import plain
from tests.cases import ROOT, geometric_mean

pytestmark = pytest.mark.slow

PAPER = load("paper")
with (ROOT / "data/independent-study.csv").open() as file:
    INDEPENDENT = {
        (r["model"], float(r["K"]), int(r["d"]), r["method"]): r for r in csv.DictReader(file)
    }


@pytest.fixture(scope="module")
def beyond(run_sweep, paper_store, tmp_path_factory):
    """It holds the paper's study, so only the rest is computed, and the references by `best`."""
    path = shutil.copytree(paper_store, tmp_path_factory.mktemp("beyond") / "beyond.zarr")
    return sweep.open_results(run_sweep("beyond", path)).load()


def cell(dataset, model, K, d, method):
    return dataset.sel(model=model, K=K, d=d, method_name=method)


def assert_unbiased(curve, price, price_se):
    se = np.hypot(curve.estimate.std("rep", ddof=1) / np.sqrt(curve.sizes["rep"]), price_se)
    assert (abs(curve.estimate.mean("rep") - price) < 5 * se).all()


def test_six_problems_match_an_independent_program(beyond):
    ratios = []
    for key, row in INDEPENDENT.items():
        curve, price = cell(beyond, *key), float(row["price"])
        assert_unbiased(curve, price, float(row["price_se"]))
        rmse = np.sqrt(((curve.estimate - price) ** 2).mean("rep"))
        ratios.append(geometric_mean(rmse.values / [float(row[f"rmse_{n}"]) for n in PAPER.n]))
    assert max(ratios) <= 1.5
    assert (
        np.mean([r for r, key in zip(ratios, INDEPENDENT, strict=True) if key[3] != "best"]) <= 1.15
    )


def test_the_other_twelve_match_the_plain_version(beyond):
    """Up to n = 2^12. benchmarks/study.py compares the whole range."""
    sizes, ratios = list(PAPER.n[:6]), []
    for key in (key for key in PAPER.cells() if key not in INDEPENDENT):
        curve = cell(beyond, *key).sel(n=sizes)
        theirs = plain.estimates(PAPER.models[key.model].record(), *key[1:], sizes, 100)
        assert_unbiased(curve, theirs[-1].mean(), theirs[-1].std(ddof=1) / 10)
        rmse = np.sqrt(((theirs - curve.reference.item()) ** 2).mean(axis=1))
        ratios.append(geometric_mean(curve.rmse.values / rmse))
    assert len(ratios) == 48 and max(ratios) <= 1.5 and np.mean(ratios) <= 1.15


@pytest.mark.parametrize(
    ("models", "each", "overall"), [(["asian", "basket"], 60, 150), (["heston"], 1.8, 4)]
)
def test_best_beats_the_papers_best(beyond, models, each, overall):
    gains = []
    for problem in (p[:3] for p in PAPER.problems() if p.model in models):
        papers, best = (cell(beyond, *problem, method) for method in ("cqmc_is", "best"))
        gains.append(geometric_mean(papers.rmse.values / best.rmse.values))
        assert_unbiased(best, best.reference, best.reference_se)
    assert len(gains) == 9 and min(gains) >= each and geometric_mean(gains) >= overall


def test_preintegration_restores_the_rate_on_a_digital(beyond):
    jump, smooth = (cell(beyond, "digital", 100, 16, method) for method in ("qmc", "cqmc"))
    assert -0.75 < jump.slope < -0.5 and -1.1 < smooth.slope < -0.8
    assert (jump.covered, smooth.covered, jump.verdict) == (0, 1, "slower")


def test_growth_loses_its_rate_and_student_t_wins_it_back(run_sweep):
    study = read_table(locate("growth"))
    study["model"]["growth"]["d"] = 5
    ds = sweep.open_results(run_sweep(study)).set_index(model="A").sel(K=0, d=5).load()
    plain_rqmc, student = (ds.sel(method_name=method) for method in ("qmc", "student"))
    assert plain_rqmc.covered.values.tolist() == [1, 1, 0, 0, 0] and (student.covered == 1).all()
    assert plain_rqmc.slope.sel(model=0.2) > plain_rqmc.slope.sel(model=-0.1) + 0.15
    assert (plain_rqmc.rmse / student.rmse).sel(model=0.2, n=2**14) > 4


def test_the_laplace_proposal_suits_a_likelihood(run_sweep):
    rmse = sweep.open_results(run_sweep("logistic")).rmse.squeeze()
    assert geometric_mean(rmse.sel(method_name="qmc") / rmse.sel(method_name="laplace")) > 3


def test_the_published_table_is_what_the_study_gives(paper_store):
    ds = sweep.open_results(paper_store).load()
    with (ROOT / "data/paper-results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 72 and Store(paper_store).counts().done == 72_000
    for row in rows:
        ours = cell(ds, row["model"], float(row["K"]), int(row["d"]), row["method"])
        assert abs(ours.reference - float(row["reference"])) < 7 * ours.reference_se
        assert abs(ours.slope - float(row["slope"])) < 2 * (ours.slope_high - ours.slope_low)
