import pytest

from tests.processes import sweep_run
from tests.studies import TINY, assert_same_results, python_model, write

pytestmark = pytest.mark.slow


def first_time(folder):
    """An expression that is true only once, whichever process asks."""
    return f"not os.path.exists(p := {str(folder / 'seen')!r}) and not os.mkdir(p)"


def on_one_worker(folder, study, env):
    return sweep_run(write(folder / "a.toml", study), folder / "a.zarr", "--workers=1", env=env)


def at_each_start(folder, statement):
    (script := folder / "preload.py").write_text(f"import os\n{statement}\n")
    return {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(script)])}


def test_a_worker_that_is_slow_to_come_back_is_not_given_up(tmp_path, run_sweep):
    model = python_model(tmp_path, f"return os._exit(9) if {first_time(tmp_path)} else z[:, 0]")
    study = TINY | {"model": {"mine": model}}
    every_restart_is_slow = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1ms"}
    with on_one_worker(tmp_path, study, every_restart_is_slow) as run:
        assert run.wait() == 0, run.text
    assert (tmp_path / "seen").exists()
    assert_same_results(tmp_path / "a.zarr", run_sweep(study))


def test_a_worker_that_dies_as_it_starts_is_replaced(tmp_path, run_sweep):
    study = TINY | {"model": {"mine": python_model(tmp_path, "return z[:, 0]")}}
    env = at_each_start(tmp_path, f"if {first_time(tmp_path)}: os._exit(9)")
    with on_one_worker(tmp_path, study, env) as run:
        assert run.wait() == 0, run.text
    assert (tmp_path / "seen").exists()
    assert_same_results(tmp_path / "a.zarr", run_sweep(study))


def test_workers_that_never_start_stop_the_run(tmp_path):
    study = TINY | {"model": {"mine": python_model(tmp_path, "return z[:, 0]")}}
    with on_one_worker(tmp_path, study, at_each_start(tmp_path, "os._exit(9)")) as run:
        assert run.wait() == 1
    assert "No worker could be started" in run.text and "--workers" in run.text
