"""Every evaluation of a user's function counts: none is hidden, none repeated, and none lost."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import sweep
from tests.processes import living, sweep_run, wait_until
from tests.runner import simulators
from tests.studies import write

FILE = simulators.__file__


class Simulator:
    def __init__(self, folder):
        self.log, self.store = folder / "log", folder / "a.zarr"

    def study(self, keys=(), params=(), **top):
        model = {"type": "python", "function": f"{FILE}:logged", "d": 3, "costly": True}
        model |= dict(keys, params={"log": str(self.log), **dict(params)})
        return {"n": "2^3..2^5", "repetitions": 4, "methods": ["rqmc"], "model": {"m": model}} | top

    @property
    def points(self):
        return self.log.read_text().split() if self.log.exists() else []

    def has_evaluated(self, count):
        return len(self.points) == len(set(self.points)) == count


@pytest.fixture
def simulator(tmp_path):
    return Simulator(tmp_path)


def estimates(store):
    return sweep.open_results(store).estimate.squeeze(("model", "K", "d")).values


def test_a_study_makes_only_its_own_evaluations_and_each_once(simulator, run_sweep):
    more = {"method": {"mine": {"points": "sobol_owen"}}, "methods": ["mc", "mine", "rqmc"]}
    ds = sweep.open_results(run_sweep(simulator.study(**more), simulator.store))
    assert simulator.has_evaluated(3 * 4 * 32) and (ds.evaluations == 4 * 32).all()
    assert ds.chain.values.ravel()[1] == "cholesky+sobol_owen"
    assert abs(ds.reference.item() - simulators.mean(3)) < 0.1
    run_sweep(simulator.study(n="2^0..2^6", **more), simulator.store)
    assert simulator.has_evaluated(3 * 4 * 64)
    fresh = run_sweep(simulator.study(n="2^0..2^6", **more))
    assert estimates(simulator.store).tolist() == estimates(fresh).tolist()


def test_the_estimates_are_the_plain_means_however_the_function_is_called(simulator, run_sweep):
    known = {"exact": f"{FILE}:mean"}
    forms = [{}, {"vectorized": False}, {"costly": False}, {"costly": False, "timeout": 60}]
    found = [estimates(run_sweep(simulator.study(known | keys))) for keys in forms]
    assert np.allclose(found, found[0], rtol=1e-14)
    points = np.array([np.frombuffer(bytes.fromhex(text)) for text in simulator.points[:128]])
    assert found[0][0, -1].mean() == pytest.approx(np.exp(points @ [0.4, 0.2, 0.4 / 3]).mean())


@pytest.mark.parametrize("costly", [True, False])
def test_pilots_are_paid_for_once(simulator, run_sweep, costly):
    keys = {"costly": costly, "d": 2, "exact": f"{FILE}:mean"}
    run_sweep(simulator.study(keys, methods=["qmc"]), simulator.store)
    before = len(simulator.points)
    assert 0 <= before - (256 * 5 + 4 * 32) <= (0 if costly else 24)
    assert sweep.open_results(simulator.store).evaluations.item() == before
    run_sweep(simulator.study(keys, methods=["qmc"], n="2^3..2^6"), simulator.store)
    assert simulator.has_evaluated(before + 4 * 32)
    assert not any(f.read_bytes()[:2] == b"\x80\x05" for f in simulator.store.rglob("_sweep/*/*"))


def test_the_fit_that_best_chose_is_kept(simulator, run_sweep):
    keys = {"costly": False, "d": 2, "exact": f"{FILE}:mean"}
    run_sweep(simulator.study(keys, methods=["best"]), simulator.store)
    before = len(simulator.points)
    run_sweep(simulator.study(keys, methods=["best"], n="2^3..2^6"), simulator.store)
    assert len(simulator.points) == before + 4 * 32


def test_naming_the_rotation_later_is_refused(simulator, run_sweep):
    def study(n, **keys):
        return simulator.study(n=n, methods=["mine"], method={"mine": {"tent": True, **keys}})

    run_sweep(study(8), simulator.store)
    with pytest.raises(sweep.WorkflowError, match="must not be mixed"):
        run_sweep(study(16, construction="gpca"), simulator.store)


@pytest.mark.parametrize(
    ("trouble", "keys", "cause"),
    [
        ("nan", {}, "NaN or infinity"),
        ("nan", {"costly": False}, "NaN or infinity"),
        ("exception", {"vectorized": False}, "the solver diverged"),
        ("none", {}, "returned a NoneType"),
        pytest.param("crash", {}, "SIGSEGV", marks=pytest.mark.slow),
        pytest.param("hang", {"timeout": 1}, "timeout of 1 s", marks=pytest.mark.slow),
    ],
)
def test_a_failed_point_costs_its_repetition_alone(simulator, run_sweep, cli, trouble, keys, cause):
    study = simulator.study(keys | {"exact": f"{FILE}:mean"}, {"trouble": trouble}, n="2^2..2^4")
    study |= {"repetitions": 8}
    with pytest.raises(sweep.IncompleteSweep, match=cause) as caught:
        run_sweep(study, simulator.store)
    failed = json.loads(cli("status", simulator.store, "--format=json").out)["failed_points"]
    expected = np.zeros((3, 8), bool)
    for point in failed:
        assert point["point"][0] > 2 and cause in point["cause"] and point["method"] == "rqmc"
        expected[np.array([4, 8, 16]) > point["index"], point["rep"]] = True
    assert 0 < len(failed) < 8 and (np.isnan(estimates(simulator.store)[0]) == expected).all()
    assert repr(failed[0]["point"][0]) in str(caught.value)
    assert repr(failed[0]["point"][0]) in cli("status", simulator.store).out
    assert sweep.open_results(simulator.store).verdict.item() not in ("meets", "slower")
    assert not left_running(simulator)

    Path(f"{simulator.log}.mended").touch()
    run_sweep(study, simulator.store)
    again = {text for text in simulator.points if simulator.points.count(text) > 1}
    assert all(np.frombuffer(bytes.fromhex(text))[0] > 2 for text in again)
    assert json.loads(cli("status", simulator.store, "--format=json").out)["failed_points"] == []
    assert estimates(simulator.store).tolist() == estimates(run_sweep(study)).tolist()


def left_running(simulator):
    file = Path(f"{simulator.log}.pids")
    pids = map(int, file.read_text().split()) if file.exists() else ()
    return living(psutil.Process(pid) for pid in pids if psutil.pid_exists(pid))


def test_a_damaged_file_of_sums_only_costs_its_evaluations(simulator, run_sweep):
    run_sweep(simulator.study(), simulator.store)
    for file in (simulator.store / "_sweep/sums").iterdir():
        file.write_bytes(file.read_bytes()[:-8] + bytes(8))
    longer = simulator.study(n="2^3..2^6")
    run_sweep(longer, simulator.store)
    assert estimates(simulator.store).tolist() == estimates(run_sweep(longer)).tolist()


def plan(cli, tmp_path, study, *flags):
    done = cli("plan", write(tmp_path / "a.toml", study), "--format=json", *flags)
    assert done.code == 0, done.err
    return json.loads(done.out)


def test_plan_counts_what_a_run_then_makes(simulator, run_sweep, cli, tmp_path):
    method = {
        "lhs": {"points": "latin_hypercube"},
        "median": {"replicates": 3, "combine": "median"},
    }
    study = simulator.study(methods=["qmc", "lhs", "median"], method=method)
    study["reference"] = {"method": "rqmc", "n": 64, "repetitions": 2}
    flags = "--seconds-per-point=2", "--store", simulator.store
    found = plan(cli, tmp_path, study, *flags)
    assert found["evaluations"] == {
        "study": 4 * (32 + 56 + 96),
        "pilots": 256 * 7,
        "reference": 128,
    }
    assert not simulator.points
    total = sum(found["evaluations"].values())
    assert found["seconds"] == pytest.approx(2 * total, rel=0.01)
    run_sweep(study, simulator.store)
    assert len(simulator.points) == total
    longer = plan(cli, tmp_path, study | {"n": "2^3..2^6"}, *flags)
    assert longer["evaluations"] == {"study": 4 * (32 + 64 + 96), "pilots": 0, "reference": 0}


def test_time_in_a_subprocess_is_seen(run_sweep, cli, tmp_path):
    """Sleep gives a lower bound that no load on the machine can break."""
    model = {
        "type": "python",
        "function": f"{FILE}:in_a_subprocess",
        "params": {"seconds": 0.03},
        "d": 1,
    }
    study = {"n": 8, "repetitions": 2, "methods": ["mc"]}
    study["model"] = {"m": model | {"costly": True, "vectorized": False}}
    assert plan(cli, tmp_path, study)["seconds"] >= 16 * 0.03
    assert sweep.open_results(run_sweep(study)).seconds.item() >= 8 * 0.03


@pytest.mark.slow
def test_a_slow_function_is_warned_of_before_its_pilots_are_spent(simulator, tmp_path):
    study = simulator.study({"costly": False}, {"seconds": 0.05}, methods=["qmc"])
    with sweep_run(write(tmp_path / "a.toml", study), simulator.store, "--workers=1") as run:
        wait_until(lambda: "costly = true" in run.text)
        assert len(simulator.points) < 40
    assert "own 128 evaluations" in run.text and "2,048 on the reference" in run.text


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rqmc", "qmc"])
def test_kill_9_loses_seconds_and_changes_no_bit(simulator, run_sweep, tmp_path, method):
    """One repetition lasts longer than either killed run, and so do the pilots."""
    seconds, n = (0.02, 512) if method == "rqmc" else (0.01, 16)
    study = simulator.study({"d": 2}, {"seconds": seconds}, n=n, repetitions=1, methods=[method])
    file, total = write(tmp_path / "a.toml", study), n + 1280 * (method == "qmc")
    with sweep_run(file, simulator.store, "--workers=2") as run:
        wait_until(lambda: len(simulator.points) > 0.8 * total)
        family = run.descendants()
        run.popen.kill()
        wait_until(lambda: not living(family))
    assert not np.isfinite(estimates(simulator.store)).any()
    with sweep_run(file, simulator.store, "--workers=3") as run:
        assert run.wait() == 0
    assert len(set(simulator.points)) == total and len(simulator.points) < 1.6 * total
    study["model"]["m"]["params"]["seconds"] = 0
    assert estimates(simulator.store).tolist() == estimates(run_sweep(study)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("costly", "number"), [(True, signal.SIGINT), (True, signal.SIGKILL), (False, signal.SIGINT)]
)
def test_subprocesses_end_with_their_run(simulator, tmp_path, costly, number):
    keys = {"costly": costly, "exact": f"{FILE}:mean"}
    study = simulator.study(keys, {"trouble": "hang"}, n=64)
    with sweep_run(write(tmp_path / "a.toml", study), simulator.store, "--workers=1") as run:
        (sleeper,) = wait_until(lambda: left_running(simulator))
        status = Path(f"/proc/{sleeper.pid}/status").read_text()
        assert "SigBlk:\t0000000000000000" in status
        run.popen.send_signal(number)
        run.popen.wait(60)
        wait_until(lambda: not left_running(simulator), 30)


def test_the_sums_go_along_when_stores_are_merged(simulator, run_sweep, cli, tmp_path):
    first = run_sweep(simulator.study(), simulator.store)
    both = tmp_path / "both.zarr"
    assert cli("merge", first, "--store", both).code == 0
    shutil.rmtree(first)
    run_sweep(simulator.study(n="2^3..2^6"), both)
    assert simulator.has_evaluated(4 * 64)
