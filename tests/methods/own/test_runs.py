"""A user's steps on real workers, and the manual's tutorial."""

import inspect
import pickle
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.workflow.builtin import FOLDER
from sweep.workflow.text import read_table
from tests.cases import ASIAN, ROOT
from tests.methods.own import steps
from tests.processes import Process, done_in, sweep_run, wait_until
from tests.studies import assert_same_results, write

MANUAL = re.findall(
    r"^```python\n(.*?)^```", (ROOT / "docs/researchers.md").read_text(), re.M | re.S
)
METHODS = {
    "points": {"points": steps.uniform, "preintegration": "first"},
    "wider": {"points": steps.uniform},
    "both": {
        "construction": steps.random_rotation,
        "importance": steps.mixture,
        "points": "halton",
    },
    "pairs": {"estimator": steps.antithetic},
    "latin": {"points": "latin_hypercube"},
}
STUDY = {"n": [100, 128, 1500], "repetitions": 6, "methods": ["mc", *METHODS], "method": METHODS}
STUDY["model"] = {"a": ASIAN | {"K": [90, 110]}}


@pytest.mark.parametrize("share_points", [True, False])
def test_a_store_grown_piece_by_piece_is_the_same(run_sweep, share_points):
    study = STUDY | {"share_points": share_points}
    store = run_sweep(study | {"n": 1500, "repetitions": 2, "methods": ["points", "both"]})
    assert_same_results(run_sweep(study, store), run_sweep(study))


def test_a_changed_closure_or_parameter_is_noticed(run_sweep):
    def study(power, shift):
        method = {"points": lambda n, dim, rng: rng.random((n, dim)) ** power}
        method |= {"importance": steps.shifted, "params": {"shift": shift}}
        return steps.study(ASIAN, method, n=128, repetitions=2)

    store = run_sweep(study(1, 0.1))
    with pytest.raises(sweep.WorkflowError, match=r"method\.m\.points: its code has changed"):
        run_sweep(study(2, 0.1), store)
    with pytest.raises(sweep.WorkflowError, match=r"params\.shift was 0\.1, and is now 0\.2"):
        run_sweep(study(1, 0.2), store)


def test_a_fault_at_a_later_n_names_the_step(run_sweep):
    method = {"points": lambda n, dim, rng: rng.random((min(n, 128), dim))}
    with pytest.raises(sweep.IncompleteSweep, match=r'points = ".*lambda.*must be \(256, 4\)'):
        run_sweep(steps.study(ASIAN, method, n=[128, 256], repetitions=2))


def test_the_example_finds_the_exact_price(run_sweep):
    ds = sweep.open_results(run_sweep("own_steps")).isel(n=-1)
    errors = ds.estimate - ds.reference
    assert ds.reference_se.item() == 0 and ds.sizes["method_name"] == 6
    assert (abs(errors.mean("rep")) < 6.5 * errors.std("rep") / np.sqrt(31)).all()


@pytest.mark.slow
def test_two_workers_agree_with_one_whose_run_was_killed(tmp_path, run_sweep, scheduler_file):
    store, study = tmp_path / "resumed.zarr", read_table(FOLDER / "own_steps.toml")
    shutil.copy(FOLDER / "own_steps.py", tmp_path)
    workflow = write(tmp_path / "own.toml", study | {"repetitions": 200})
    with sweep_run(workflow, store, "--scheduler-file", scheduler_file) as run:
        wait_until(lambda: done_in(store))
        run.popen.send_signal(signal.SIGKILL)
    whole = run_sweep(workflow)
    assert done_in(store) < done_in(whole)
    with sweep_run(workflow, store, "--scheduler-file", scheduler_file) as run:
        assert run.wait() == 0
    assert_same_results(whole, store)


@pytest.mark.slow
def test_a_fitted_proposal_moves_to_a_worker_that_has_not_loaded_its_file(tmp_path):
    (file := tmp_path / "mine.py").write_text(inspect.getsource(steps))
    estimator = steps.estimator_of(ASIAN, {"importance": f"{file}:mixture"})
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(np.full((4, 9), 0.5)).sum())"
    command = [sys.executable, "-c", f"import numpy as np; {script}"]
    there = float(subprocess.check_output(command, input=pickle.dumps(estimator)))
    assert there == estimator(np.full((4, 9), 0.5)).sum()


@pytest.mark.slow
def test_the_tutorial_in_a_notebook_and_then_from_a_script(tmp_path):
    """The script finds the notebook's store complete, as the function is the same."""
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    assert len(MANUAL[0].splitlines()) < 30
    cells = [nbformat.v4.new_code_cell(text) for text in MANUAL[0].split("\n\n\n")]
    nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=tmp_path, kernel_name="python3")
    assert (tmp_path / "uphill.pdf").read_bytes().startswith(b"%PDF")
    rows = re.findall(r"^(\S+) & (-\d\.\d\d) &", (tmp_path / "uphill.tex").read_text(), re.M)
    assert [name for name, _ in rows[:2]] == ["rqmc", r"cqmc\_is"] and len(rows) == 4
    assert all(float(slope) < -0.5 for _, slope in rows)
    (tmp_path / "tutorial.py").write_text(MANUAL[0])
    with Process(tmp_path / "log", tmp_path / "tutorial.py", cwd=tmp_path) as script:
        assert script.wait() == 0 and "1,400 of 1,400" in script.text, script.text


@pytest.mark.slow
def test_the_manuals_qmcpy_generator(tmp_path):
    pytest.importorskip("qmcpy")
    (file := tmp_path / "generators.py").write_text(next(t for t in MANUAL if "qmcpy" in t))
    theirs, ours = (steps.estimates(ASIAN, {"points": p}) for p in (f"{file}:net", "sobol"))
    assert abs(theirs.mean() - ours.mean()) < 5.5 * np.hypot(theirs.std(), ours.std()) / np.sqrt(47)
    assert theirs.std() < 3 * ours.std()
