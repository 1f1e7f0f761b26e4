"""`integrate` on real workers and with a store: the same bits, and no point evaluated twice."""

import importlib
import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from pandas.testing import assert_frame_equal

import sweep
from sweep.finance.contracts import CONTRACTS
from sweep.integration import book, sampler
from sweep.integration.folder import opened
from tests.cases import ASIAN, BASKET, HESTON
from tests.processes import Process, living, wait_until
from tests.runner import simulators
from tests.studies import write

CONTINUOUS = HESTON | {"scheme": "continuous"}
PYTHON = {"type": "python", "d": 2}


def same(first, second):
    assert_frame_equal(first, second, check_exact=True)


def simulator(log, costly=True, **params):
    model = {"type": "python", "function": f"{simulators.__file__}:logged", "d": 3}
    return {"model": {"m": model | {"costly": costly, "params": {"log": str(log), **params}}}}


def points_in(log):
    return log.read_text().split() if log.exists() else []


@pytest.fixture
def spreading(monkeypatch):
    """Options go to the workers and to the store from their first point."""
    monkeypatch.setattr(sampler, "ON_THE_SPOT_SECONDS", 0.0)


def test_a_tighter_tolerance_goes_on_from_the_store_to_a_fresh_calls_numbers(tmp_path):
    study, store = simulator(log := tmp_path / "log"), tmp_path / "store"
    loose = sweep.integrate(study, "2%", store=store)
    same(sweep.integrate(study, "2%", store=store), loose)
    assert len(points_in(log)) == loose.evaluations[0]
    tight = sweep.integrate(study, "0.3%", store=store)
    assert len(points_in(log)) == len(set(points_in(log))) == tight.evaluations[0]
    same(sweep.integrate(study, "1%", store=store), sweep.integrate(study, "1%"))
    same(tight, sweep.integrate(study, "0.3%"))


def test_a_search_is_paid_for_once(tmp_path):
    study, store = simulator(log := tmp_path / "log", costly=False), tmp_path / "store"
    loose = sweep.integrate(study, 1e-3, store=store)
    before = len(points_in(log))
    same(sweep.integrate(study, 2e-3, store=store), loose)
    assert len(points_in(log)) == before


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        pytest.param(ASIAN, 1e-6, id="asian"),
        pytest.param(CONTINUOUS, 2e-2, id="continuous"),
        pytest.param(PYTHON | {"function": lambda z: abs(z).max(axis=1)}, 1e-4, id="searched"),
        pytest.param(
            PYTHON | {"function": lambda z: z[:, 1] ** 2, "boundary": lambda z: z.sum(axis=1) - 1},
            1e-3,
            id="boundary",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            PYTHON | {"log_likelihood": lambda z: -20 * ((z - 1) ** 2).sum(axis=1)},
            1e-3,
            id="likelihood",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_one_integral_has_the_same_bits_everywhere(model, tolerance, client, spreading, tmp_path):
    study = {"model": {"m": model}}
    here = sweep.integrate(study, tolerance, 600)
    assert here.converged[0]
    same(sweep.integrate(study, tolerance, 600, client=client, store=tmp_path / "a"), here)
    (tmp_path / "a" / "rows").unlink()
    same(sweep.integrate(study, tolerance, 600, store=tmp_path / "a"), here)


def test_one_integral_is_spread_over_all_the_workers(client, tmp_path):
    def function(z, log):
        with open(log, "a") as file:
            print(os.getppid(), file=file)  # a costly function is called in a worker's child
        return simulators.logged(z, os.devnull, 0.005)

    model = PYTHON | {"function": function, "costly": True, "params": {"log": str(tmp_path / "a")}}
    there = sweep.integrate({"model": {"m": model}}, "1%", 600, client=client)
    assert set(map(int, points_in(tmp_path / "a"))) == set(client.run(os.getpid).values())
    same(there, sweep.integrate({"model": {"m": model}}, "1%", 600))


@pytest.mark.parametrize("patience", [1e-9, 100.0], ids=["handed back", "whole"])
def test_a_book_has_the_same_bits_on_workers(patience, client, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(book, "_UNSAVED_SECONDS", patience)
    monkeypatch.setattr(book, "_LAST_TRADES_SECONDS", patience)
    own = [PYTHON | {"function": lambda z: np.cos(z.sum(axis=1))}]
    own += [PYTHON | {"function": lambda z: np.where(z[:, 0] > 1, np.nan, 1.0)}]
    trades = pd.DataFrame([ASIAN, ASIAN | {"sigma": -1}, BASKET, *own, ASIAN | {"K": 90}])
    asked = trades, 1e-3, 600
    here = sweep.price(*asked, outputs=["price", "delta"])
    for _ in range(2):
        there = sweep.price(*asked, outputs=["price", "delta"], client=client, store=tmp_path / "a")
        sound = here.model != "5"  # which of its failed points is met first may differ
        same(there[sound], here[sound])
        assert "column function: failed" in there.warnings[~sound].item()
        assert "row 5" in there.warnings[~sound].item() and there.price[~sound].isna().all()
    messages = capsys.readouterr().err
    assert "8 of 8 rows" in messages and "7 of 8 rows are already there" in messages


@pytest.mark.parametrize("trouble", ["crash", "hang"])
@pytest.mark.slow
def test_a_point_that_crashes_or_hangs_is_named(trouble, client, tmp_path):
    study = simulator(tmp_path / "log", trouble=trouble)
    study["model"]["m"]["timeout"] = 3
    with pytest.raises(sweep.IncompleteSweep, match=r"(SIGSEGV|timeout of 3 s), at the point \[2"):
        sweep.integrate(study, 1e-3, 600, client=client, store=tmp_path / "a")
    (tmp_path / "log.mended").touch()
    assert sweep.integrate(study, "1%", 600, client=client, store=tmp_path / "a").converged[0]


def test_a_changed_function_data_file_or_trade_is_never_served_old_sums(tmp_path, spreading):
    def value(model):
        return sweep.integrate({"model": {"m": model}}, "1%", store=tmp_path / "a").estimate[0]

    code = "import numpy\nS = numpy.loadtxt({!r})\ndef f(z, k): return k * S + {} + z[:, 0] / 9"
    model = PYTHON | {"function": f"{tmp_path}/f.py:f", "costly": True}
    for data, term, k in [(1, 0, 1), (2, 0, 1), (2, 3, 1), (2, 3, 5)]:
        (tmp_path / "s.txt").write_text(str(data))
        (tmp_path / "f.py").write_text(code.format(str(tmp_path / "s.txt"), term))
        assert value(model | {"params": {"k": k}}) == pytest.approx(k * data + term, rel=0.03)
    assert value(ASIAN) > 1.2 * value(ASIAN | {"sigma": 0.2})


def test_folders_that_are_not_its_own_are_left_alone(tmp_path, small_copy):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("mine")
    (tmp_path / "newer").mkdir()
    (tmp_path / "newer" / "integrals.json").write_text('{"format": 99}')
    causes = {small_copy: "store of a study", "notes": "other files", "newer": "upgrade"}
    causes |= {"notes/thesis.tex": "is a file", "locked": "being written"}
    with opened(tmp_path / "locked"):
        before = sorted(tmp_path.rglob("*"))
        for name, cause in causes.items():
            with pytest.raises(sweep.WorkflowError, match=cause):
                sweep.price({"model": {"m": ASIAN}}, 0.1, store=tmp_path / name)
        assert sorted(tmp_path.rglob("*")) == before
    with pytest.raises(sweep.WorkflowError):
        sweep.run("quick", store=tmp_path / "locked")


def test_a_damaged_store_costs_time_and_nothing_else(tmp_path):
    study, store = simulator(tmp_path / "log"), tmp_path / "store"
    first = sweep.integrate(study, "1%", store=store)
    for file in [store / "rows", *(store / "sums").iterdir()]:
        file.write_bytes(file.read_bytes()[:-9] + b"123456789")
    same(sweep.integrate(study, "1%", store=store), first)


def test_an_interruption_carries_the_finished_rows():
    def stop(z):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        sweep.price({"model": {"a": ASIAN, "b": PYTHON | {"function": stop}}}, 1e-3)
    same(stopped.value.rows, sweep.price({"model": {"a": ASIAN}}, 1e-3))


@pytest.mark.parametrize("fails", [False, True])
def test_an_interruption_that_a_kernel_loses_or_disguises_still_stops_the_book(fails):
    def like_a_kernel(z):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if fails:
                raise SystemError("returned a result with an exception set") from None
        return z[:, 0]

    models = {"a": ASIAN, "b": PYTHON | {"function": like_a_kernel}, "c": ASIAN}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as stopped:
            sweep.price(pd.DataFrame(models.values(), pd.Index(models, name="id")), 1e-2)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert list(stopped.value.rows.model) == ["a"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "number"),
    [
        ([], signal.SIGKILL),
        ([], signal.SIGHUP),
        (["--workers=2"], signal.SIGKILL),
        (["--workers=2"], signal.SIGINT),
    ],
    ids=["killed here", "hung up here", "killed on workers", "interrupted"],
)
def test_a_stopped_command_resumes(flags, number, tmp_path, cli):
    log, seconds = tmp_path / "log", 0.02
    study = simulator(log, seconds=seconds)
    study["model"] = {"first": ASIAN} | study["model"]
    file, table = write(tmp_path / "a.toml", study), tmp_path / "out.json"
    asked = "integrate", file, "--tolerance=1%", "--max-seconds=600", "--store", tmp_path / "a"
    flags = [*flags, "--dashboard=127.0.0.1:0"] if flags else []
    with Process(tmp_path / "out", "-m", "sweep", *asked, *flags, "--output", table) as process:
        wait_until(lambda: len(points_in(log)) > 200)
        family = process.descendants()
        process.popen.send_signal(number)
        assert process.wait() == (-number if number == signal.SIGKILL else 130)
        if number != signal.SIGKILL:
            assert [row["model"] for row in json.loads(table.read_text())] == ["first"]
        wait_until(lambda: not living(family))
    resumed = json.loads(cli(*asked, "--format=json").out)[1]
    assert len(set(points_in(log))) == resumed["evaluations"]
    assert len(points_in(log)) - resumed["evaluations"] < 3 / seconds
    fresh = sweep.integrate(simulator(os.devnull), "1%").iloc[0]
    assert [resumed[name] for name in ("estimate", "high")] == [fresh.estimate, fresh.high]


HARMONIC = """
from sweep.finance.contracts.contract import Contract

class Harmonic(Contract):
    def level(self, logs):
        return 1 / (self.terms.share * (self.terms.counts @ (1 / self.terms.fixings(logs))))
"""


@pytest.mark.slow
def test_a_users_own_contract_is_spread_over_workers_that_lack_its_file(
    scheduler_file, spreading, monkeypatch, tmp_path
):
    (tmp_path / "own_mean.py").write_text(HARMONIC)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(CONTRACTS, "harmonic", importlib.import_module("own_mean").Harmonic)
    asked = {"model": {"m": ASIAN | {"average": "harmonic"}}}, 1e-2, 600
    with Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        same(sweep.price(*asked, client=client), sweep.price(*asked))


def test_the_flags_of_run_are_taken_and_checked(cli, scheduler_file, tmp_path):
    asked = "price", write(tmp_path / "a.toml", {"model": {"m": ASIAN | {"K": [90, 100]}}})
    asked += "--tolerance=1e-4", "--format=csv"
    assert cli(*asked, "--scheduler-file", scheduler_file).out == cli(*asked).out
    assert "from 1 to" in cli(*asked, "--workers=0").err
    assert cli(*asked, "--cluster", tmp_path / "none.toml").code == 2
