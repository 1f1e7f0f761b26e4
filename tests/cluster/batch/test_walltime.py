"""Work that outlasts its jobs, on a real SLURM. These tests mostly wait."""

from tests.cluster.batch.test_slurm import on_slurm, pytestmark, queue  # noqa: F401
from tests.processes import done_in
from tests.runner import simulators


def sleeping_study(folder, seconds, n):
    model = {"type": "python", "function": f"{simulators.__file__}:logged", "d": 2, "costly": True}
    model["params"] = {"log": str(folder / "log"), "seconds": seconds}
    return {"n": n, "repetitions": 1, "methods": ["rqmc"], "model": {"m": model}}


def test_a_repetition_that_lasts_three_walltimes_finishes(folder):
    """Beside other tests, a job may need 20 s to start."""
    with on_slurm(folder, sleeping_study(folder, 1.1, 128), jobs=1, walltime="00:00:45") as run:
        assert run.wait(600) == 0 and run.text.count("another takes its place") >= 3
    points = (folder / "log").read_text().split()
    assert len(set(points)) == 128 and len(points) <= 128 + 4 * run.text.count("another takes")
    assert done_in(folder / "a.zarr") == 1 and queue() == []


def test_a_point_longer_than_the_walltime_stops_the_run(folder):
    with on_slurm(folder, sleeping_study(folder, 600, 2), jobs=2, walltime="00:00:45") as run:
        assert run.wait(400) == 1 and "one point of m takes longer than a job lasts" in run.text
    assert queue() == []
