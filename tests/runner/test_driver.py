import json

import pytest

import sweep
from tests.cases import ASIAN
from tests.processes import done_in, sweep_run, wait_until
from tests.studies import IN_A_WORKER, LONG, SMALL, assert_same_results, python_model, write


def beside_a_sound_model(model):
    return SMALL | {"methods": ["mc"], "model": {"sound": ASIAN, "mine": model | {"K": [0, 1]}}}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("1 / 0", ["ZeroDivisionError", "integrand_0.py", "line 6, in f", "1 / 0"]),
        ("z", ["shape (32, 2)", "shape (32,)"]),
        ("np.where(z[:, 0] > 2, np.nan, 0)", ["NaN or infinity"]),
        ("np.full(len(z), np.inf)", ["NaN or infinity"]),
    ],
)
def test_a_failing_cell_is_recorded_and_the_rest_finish(run_sweep, cli, tmp_path, fault, words):
    model, store = python_model(tmp_path, f"return {fault} if K else z[:, 0]"), tmp_path / "a.zarr"
    with pytest.raises(sweep.IncompleteSweep) as caught:
        run_sweep(beside_a_sound_model(model), store)
    assert all(word in str(caught.value) for word in ["mine, K=1, d=2, mc", *words]), caught.value
    status = json.loads(cli("status", store, "--format=json").out)
    assert status["done"] + status["failed"] == status["total"] and 0 < status["failed"] <= 60
    rmse = sweep.open_results(store).rmse.sel(model="mine", d=2)
    assert rmse.sel(K=0).notnull().all() and rmse.sel(K=1).isnull().all()


def test_a_rerun_clears_a_failure_whose_cause_has_gone(run_sweep, cli, tmp_path):
    model = python_model(tmp_path, f"return z[:, 0] * os.stat({str(tmp_path / 'data')!r}).st_size")
    study, store = beside_a_sound_model(model), tmp_path / "a.zarr"
    with pytest.raises(sweep.IncompleteSweep, match="FileNotFoundError"):
        run_sweep(study, store)
    (tmp_path / "data").write_text("1")
    status = json.loads(cli("status", run_sweep(study, store), "--format=json").out)
    assert (status["done"], status["failed"], status["failures"]) == (180, 0, [])


def test_a_retry_that_succeeds_leaves_no_failure(run_sweep, cli, tmp_path, capsys):
    once = f"os.path.exists(p := {str(tmp_path / 'seen')!r}) or os.mkdir(p) or 1 / 0"
    model = python_model(tmp_path, f"{once}; return z[:, 0]", costly=True)
    store = run_sweep(beside_a_sound_model(model))
    assert "failed, and will be tried again" in capsys.readouterr().err
    assert json.loads(cli("status", store, "--format=json").out)["failures"] == []


def test_a_function_that_never_worked_may_be_mended_under_its_label(run_sweep, tmp_path):
    broken, store = python_model(tmp_path, "return 1 / 0", exact=5, d=3), tmp_path / "a.zarr"
    with pytest.raises(sweep.IncompleteSweep):
        run_sweep(beside_a_sound_model(broken), store)
    mended = beside_a_sound_model(python_model(tmp_path, "return z[:, 0]"))
    assert_same_results(run_sweep(mended, store), run_sweep(mended))


@pytest.mark.slow
def test_a_cell_that_kills_its_workers_takes_no_other_along(tmp_path):
    """It outlives its timing, kills a worker, and then crashes in a process of its own."""
    mark = repr(str(tmp_path / "killed"))
    kills = f"K and (os.path.exists({mark}) or ({IN_A_WORKER} and not os.mkdir({mark})))"
    model = python_model(tmp_path, f"return os._exit(9) if {kills} else z[:, 0]")
    study = beside_a_sound_model(model) | {"n": 2, "repetitions": 2}  # each crash costs a process
    store = tmp_path / "a.zarr"
    with sweep_run(write(tmp_path / "a.toml", study), store, "--workers=2") as run:
        assert run.wait() == 1
    assert (tmp_path / "killed").exists() and "ended with the exit code 9" in run.text
    assert done_in(store) == 4


@pytest.mark.slow
def test_killed_workers_change_nothing(tmp_path, long_store):
    store = tmp_path / "a.zarr"
    with sweep_run(write(tmp_path / "a.toml", LONG), store, "--workers=2") as run:
        for done, count in [(1, 1), (15_000, 2), (30_000, 1)]:
            wait_until(lambda done=done: done_in(store) >= done)
            for worker in wait_until(run.workers)[:count]:
                worker.kill()
        assert run.wait() == 0
    assert_same_results(store, long_store)
