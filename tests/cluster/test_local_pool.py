import signal
import time

import psutil
import pytest

from tests.processes import sweep_run, wait_until
from tests.studies import IN_A_WORKER, TINY, assert_same_results, python_model, write

pytestmark = pytest.mark.slow


def first_time(folder):
    """An expression that is true only once, even if several processes ask at the same time."""
    return f"os.system({f'mkdir {folder}/seen 2>/dev/null'!r}) == 0"


def study_of(folder, body="return z[:, 0]"):
    return TINY | {"model": {"mine": python_model(folder, body)}}


def launch(folder, study, env, workers=1):
    workflow = write(folder / "a.toml", study)
    return sweep_run(workflow, folder / "a.zarr", f"--workers={workers}", env=env)


def at_each_start(folder, *statements):
    script = folder / "preload.py"
    script.write_text("\n    ".join(["import os, time\ndef dask_setup(worker):", *statements]))
    return {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(script)])}


def test_a_worker_that_is_slow_to_come_back_is_not_given_up(tmp_path, run_sweep):
    once = f"{IN_A_WORKER} and {first_time(tmp_path)}"
    study = study_of(tmp_path, f"return os._exit(9) if {once} else z[:, 0]")
    every_restart_is_slow = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1ms"}
    with launch(tmp_path, study, every_restart_is_slow) as run:
        assert run.wait() == 0, run.text
    assert (tmp_path / "seen").exists()
    assert_same_results(tmp_path / "a.zarr", run_sweep(study))


def test_a_worker_that_dies_as_it_starts_is_replaced(tmp_path, run_sweep):
    study = study_of(tmp_path)
    env = at_each_start(tmp_path, f"if {first_time(tmp_path)}: os._exit(9)")
    with launch(tmp_path, study, env) as run:
        assert run.wait() == 0, run.text
    assert (tmp_path / "seen").exists()
    assert_same_results(tmp_path / "a.zarr", run_sweep(study))


def test_workers_that_never_start_stop_the_run(tmp_path):
    study = study_of(tmp_path)
    with launch(tmp_path, study, at_each_start(tmp_path, "os._exit(9)")) as run:
        assert run.wait() == 1
    assert "No worker could be started" in run.text and "--workers" in run.text


def test_workers_that_cease_to_start_stop_the_run(tmp_path):
    env = at_each_start(tmp_path, f"if not {first_time(tmp_path)}: os._exit(9)")
    study = study_of(tmp_path, f"return os._exit(9) if {IN_A_WORKER} else z[:, 0]")
    with launch(tmp_path, study, env) as run:
        assert run.wait() == 1
    assert "No worker could be started" in run.text


def test_the_run_says_when_it_goes_on_with_fewer_workers(tmp_path):
    held = f"while not os.path.exists({str(tmp_path / 'go')!r}): time.sleep(0.05)"
    env = at_each_start(tmp_path, f"if not {first_time(tmp_path)}: os._exit(9)", held)
    with launch(tmp_path, study_of(tmp_path), env, workers=2) as run:
        wait_until(lambda: "goes on with 1 worker" in run.text)
        (tmp_path / "go").touch()
        assert run.wait() == 0, run.text
    assert run.text.count("could not be started") == 1


def test_a_worker_that_hangs_as_it_starts_does_not_hold_up_the_end(tmp_path):
    record = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))"
    env = at_each_start(tmp_path, f"if {first_time(tmp_path)}: {record}; time.sleep(3600)")
    with launch(tmp_path, study_of(tmp_path), env, workers=2) as run:
        assert run.wait() == 0, run.text
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_ctrl_c_three_times_ends_a_busy_worker_quietly(tmp_path):
    study = study_of(tmp_path, f"{first_time(tmp_path)} and time.sleep(3600)")
    with launch(tmp_path, study, env={}) as run:
        wait_until((tmp_path / "seen").exists)
        (worker,) = run.workers()
        for _ in range(3):
            run.popen.send_signal(signal.SIGINT)
            time.sleep(0.5)
        assert run.wait() in (130, -signal.SIGINT)
        assert not worker.is_running()
    assert "Interrupted" in run.text and "distributed." not in run.text
