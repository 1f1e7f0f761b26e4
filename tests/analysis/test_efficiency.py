import pytest

from sweep.analysis import efficiency
from sweep.analysis.results import Results
from sweep.report import comparisons
from tests.report.stores import Law, make_store, study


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
    assert "qmc reaches a relative RMSE of 10⁻⁴ soonest" in soonest
    assert "11 ms" in soonest
    assert looser.startswith("At the looser 10⁻², mc is soonest")


def test_an_accuracy_that_is_lost_again_has_not_been_reached(results):
    rising = results(study(methods=["qmc"]), lambda cell: Law(scale=2e-4, slope=1))
    assert [race.digits for race in efficiency.races(rising)] == [1]


def test_error_reduction_at_the_same_n_and_in_the_same_time(results):
    workflow = study(methods=["qmc", "plain"], method={"plain": {"points": "random"}})
    found = results(
        workflow, lambda c: Law(setup=3 * 1024e-6) if c.method == "qmc" else Law(1, -0.5)
    )
    (gain,) = efficiency.gains(found)
    assert (found.baseline, gain.n) == ("plain", 1024)
    assert (gain.same_n, gain.same_time) == pytest.approx((32, 16))
