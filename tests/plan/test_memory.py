import re
import tracemalloc

import numpy as np
import pytest

import sweep
from sweep.core.chain import BUILT_IN, Chain
from sweep.integration import trades
from sweep.plan import memory
from sweep.plan.memory import Need, Room
from tests.cases import ASIAN, HESTON, estimates, problem
from tests.studies import write

DAILY = ASIAN | {"d": 4000}


@pytest.mark.parametrize(
    "table", [ASIAN | {"d": 600}, HESTON | {"d": 300}], ids=["asian", "heston"]
)
@pytest.mark.parametrize("method", ["mc", "cqmc_is", "best", Chain(rank="auto")], ids=str)
def test_the_need_is_above_what_is_allocated_and_of_its_order(table, method):
    estimates(problem(table, d=4), method, [128], 1)  # imports
    tracemalloc.start()
    try:
        estimates(problem(table), method, [512], 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= Need("", problem(table), BUILT_IN.get(method, method)).bytes <= 5 * peak


def test_the_size_that_is_named_is_the_largest_that_fits():
    with pytest.raises(sweep.WorkflowError, match='rank = "auto"') as refusal:
        Room(2e8).admit([Need("daily", problem(DAILY), Chain())])
    d = int(re.search(r"fit with d = (\d+)", str(refusal.value))[1])
    Room(2e8).admit([Need("", problem(ASIAN, d=d), Chain())])
    with pytest.raises(sweep.WorkflowError):
        Room(2e8).admit([Need("", problem(ASIAN, d=d + 1), Chain())])


def test_tasks_that_run_at_once_share_the_room():
    need = Need("daily", problem(DAILY), Chain())
    Room(1.5 * need.bytes, tasks=2).admit([need])
    with pytest.raises(sweep.WorkflowError, match="each of 2 tasks"):
        Room(1.5 * need.bytes, tasks=2).admit([need, need])


@pytest.mark.parametrize("command", ["run", "plan"])
def test_a_study_is_refused_before_its_store_is_made(cli, tmp_path, monkeypatch, command):
    monkeypatch.setattr(memory, "available_memory", lambda: 8e8)
    file = write(tmp_path / "daily.toml", {"model": {"daily": DAILY}})
    result = cli(command, file, "--store", tmp_path / "daily.zarr")
    assert result.code == 2 and "it would fit with d = " in result.err
    assert not (tmp_path / "daily.zarr").exists()


def test_a_job_that_is_too_small_is_never_submitted(cli, tmp_path):
    file = write(tmp_path / "daily.toml", {"model": {"daily": DAILY}})
    cluster = write(tmp_path / "c.toml", {"type": "slurm", "cores": 4, "memory": "2 GB", "jobs": 1})
    result = cli("plan", file, "--store", tmp_path / "daily.zarr", "--cluster", cluster)
    assert result.code == 2 and "raise `memory`" in result.err


def test_points_of_ones_own_are_held_whole(tmp_path):
    method = {"points": lambda n, dim, rng: rng.random((n, dim))}
    study = {"n": "2^30", "methods": ["m"], "method": {"m": method}, "model": {"a": DAILY}}
    with pytest.raises(sweep.WorkflowError, match=r"would fit with .*n = 2\^"):
        sweep.run(study, store=tmp_path / "a.zarr")


def test_a_price_is_refused_too(monkeypatch):
    monkeypatch.setattr(trades, "available_memory", lambda: 8e8)
    function = {"type": "python", "function": lambda z: np.cos(z.mean(axis=1)), "d": 4000}
    with pytest.raises(sweep.WorkflowError, match="it would fit with d = "):
        sweep.price({"model": {"f": function}}, 1e-3)
