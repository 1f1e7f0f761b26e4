from dataclasses import replace

import numpy as np
import pytest

from sweep.analysis import efficiency
from sweep.analysis.fit import fit
from sweep.analysis.results import Results
from sweep.report import comparisons
from tests.report.stores import ASIAN, Law, make_store, study


@pytest.fixture
def results(tmp_path):
    return lambda *arguments: Results.read(make_store(tmp_path / "study.zarr", *arguments))


def test_preparation_counts_towards_the_time_to_an_accuracy(results):
    found = results(study())
    races = efficiency.races(found)
    winners = {race.digits: next(iter(race.arrivals.values()))[0] for race in races}
    summary = {digits: (a.cell.method, a.n, a.seconds) for digits, a in winners.items()}
    assert summary == {
        1: ("mc", 16, pytest.approx(16e-6)),
        2: ("mc", 128, pytest.approx(128e-6)),
        3: ("qmc", 128, pytest.approx(0.01 + 128e-6)),
        4: ("qmc", 1024, pytest.approx(0.01 + 1024e-6)),
    }
    soonest, looser = (s.striptags() for s in comparisons.efficiency(found, races, []))
    assert "qmc is the method to choose for a relative RMSE of 10⁻³ to 10⁻⁴" in soonest
    assert "qmc reaches 10⁻³ soonest on the one problem, in a median of 10 ms" in soonest
    assert looser.startswith("At the looser 10⁻¹ to 10⁻², mc is soonest")
    assert looser.endswith(
        "where both reach 10⁻², it takes a median of 130 µs, and qmc takes 10 ms."
    )


def test_an_accuracy_that_is_lost_again_has_not_been_reached(results):
    rising = results(study(methods=["qmc"]), lambda cell: Law(scale=2e-4, slope=1))
    assert [race.digits for race in efficiency.races(rising)] == [1]


def test_error_reduction_at_the_same_n_and_in_the_same_time(results):
    workflow = study(methods=["qmc", "plain"], method={"plain": {"points": "random"}})
    found = results(
        workflow, lambda c: Law(setup=3 * 1024e-6) if c.method == "qmc" else Law(1, -0.5, 0.0)
    )
    (gain,) = efficiency.gains(found)
    assert (found.baseline, gain.n) == ("plain", 1024)
    assert (gain.same_n, gain.same_time) == pytest.approx((32, 16))


def test_the_same_time_counts_the_preparation_of_both_sides(results):
    (gain,) = efficiency.gains(results(study(), lambda cell: Law(slope=-0.5, setup=0.003)))
    assert (gain.same_n, gain.same_time) == pytest.approx((1, 1))


def finding(path, methods, law, models=None):
    found = Results.read(make_store(path, study(models, methods=methods), law))
    return " ".join(
        s.striptags() for s in comparisons.efficiency(found, efficiency.races(found), [])
    )


@pytest.mark.parametrize(("first", "said"), [(1.3, "too close to call"), (3, "method to choose")])
def test_timing_noise_decides_nothing(tmp_path, first, said):
    def charged(method):
        return lambda cell: Law(setup=0.01 * (first if cell.method == method else 1))

    one = finding(tmp_path / "a.zarr", ["qmc", "rqmc"], charged("qmc"))
    other = finding(tmp_path / "b.zarr", ["rqmc", "qmc"], charged("rqmc"))
    assert said in one and (one == other) == (said == "too close to call")


def test_close_calls_that_could_change_the_winner_leave_none(tmp_path):
    def law(cell):
        slow = cell.model == "a" and cell.method == "qmc"
        return Law(setup=0.1 if slow else 0.01)

    models = dict.fromkeys("abc", ASIAN)
    said = finding(tmp_path / "s.zarr", ["qmc", "rqmc"], law, models)
    assert "too close to call between qmc and rqmc" in said and "soonest on 1 of 3" in said


def test_the_interval_of_a_gain_covers_the_true_ratio(results):
    some = results(study()).summaries[0]
    rng, n, covered = np.random.default_rng(0), np.array([64]), 0

    def summary(deviation):
        curve = fit(n, deviation * rng.normal(size=(1, 32)), 0.0, 0.0)
        return replace(some, n=n, curve=curve, seconds=np.ones(1))

    for _ in range(400):
        gain = efficiency._gain(summary(0.1), summary(1.0))
        low, high = gain.interval(gain.same_n)
        covered += low <= 10 <= high
    assert abs(covered - 380) < 4 * np.sqrt(400 * 0.95 * 0.05)


def test_cold_caches_do_not_decide_between_quick_preparations(tmp_path):
    def law(cell):
        return Law(scale=1e-3, setup=3.3e-4 if cell.method == "qmc" else 8e-5)

    assert "too close to call" in finding(tmp_path / "s.zarr", ["qmc", "rqmc"], law).split(". ")[0]
