"""Whatever is done to stores, all that can be read equals a fresh run's under the same labels."""

import contextlib
import itertools
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sweep
from sweep.analysis.tables import records, select
from sweep.store import dataset, layout
from sweep.store.reader import Store
from sweep.workflow.load import load
from tests.cases import ASIAN
from tests.runner import simulators
from tests.studies import TINY, run_here, write

MODELS = {"call": ASIAN, "geometric": ASIAN | {"average": "geometric", "payoff": "put"}}
MODELS["simulator"] = {"type": "python", "costly": True, "exact": f"{simulators.__file__}:zero"}
MODELS["simulator"]["function"] = f"{simulators.__file__}:unreliable"
AXES = {"labels": list(MODELS), "K": [85, 100, 115], "d": [2, 3], "methods": ["mc", "best"]}
AXES |= {"n": [16, 32, 64]}
KEYS = ("model", "K", "d", "method", "n", "rep")


def study(labels, K, d, methods, n, repetitions):
    models = {label: MODELS[label] | {"K": K, "d": d} for label in labels}
    return TINY | {"model": models, "methods": methods, "n": n, "repetitions": repetitions}


parts = {
    k: st.lists(st.sampled_from(v), min_size=1, max_size=2, unique=True) for k, v in AXES.items()
}
studies = st.builds(study, repetitions=st.integers(1, 7), **parts)
picks = st.integers(0, 99)


def table(store, name):
    opened = Store(store)
    return list(records(opened, name, select(opened)))


def estimates(store):
    return {tuple(row[key] for key in KEYS): row["estimate"] for row in table(store, "estimates")}


def finite(array):
    """Its values by their labels."""
    values, axes = array.values, [array[name].values.tolist() for name in array.dims]
    places = zip(*np.nonzero(np.isfinite(values)), strict=True)
    return {tuple(map(list.__getitem__, axes, place)): values[place] for place in places}


class Stores(RuleBasedStateMachine):
    def __init__(self, folder, cli, fresh):
        super().__init__()
        self.folder, self.cli, self.names = folder, cli, itertools.count()
        self.true, self.references = estimates(fresh), finite(xr.open_zarr(fresh).reference)
        self.path, self.backups, self.held = self.new_path(), [], []
        self.asked, self.had, self.marked = [], set(), set()
        self.evaluated = set()  # the simulator's points whose values went into this store

    def run(self, study, path, *interruption, outage=False):
        """No point of the simulator is evaluated again for a store that has had its value."""
        log = self.folder / "log"
        log.write_text("")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SIMULATOR_LOG", str(log))
            patch.setenv("SIMULATOR_OUTAGE", "yes" * outage)
            run_here(study, path, *interruption)
        points = log.read_text().splitlines()
        assert len(set(points)) == len(points)
        assert path != self.path or not self.evaluated.intersection(points)
        self.evaluated.update(points)
        return path

    def new_path(self):
        return self.folder / f"{next(self.names)}.zarr"

    def command(self, *words):
        result = self.cli(*words)
        assert result.code == 0, result.err

    @initialize(study=studies)
    def begin(self, study):
        self.interrupt(study, 0.5, 0)
        self.back_up()
        self.hold(lazily=True)

    @rule(study=studies)
    def extend(self, study):
        self.asked.append(study)
        self.run(study, self.path)
        checked, ds = load(study), xr.open_zarr(self.path, chunks=None)
        sizes = list(itertools.product(checked.n, range(checked.repetitions)))
        self.had |= {(*cell, *size) for cell in checked.cells() for size in sizes}
        assert finite(ds.estimate) == estimates(self.path)  # a run leaves plain xarray right, too

    @rule(study=studies, share=st.sampled_from([0, 0.3, 0.7]), seed=picks)
    def interrupt(self, study, share, seed):
        self.asked.append(study)
        self.run(study, self.path, share, np.random.default_rng(seed))

    @rule(study=studies)
    def meet_failed_points(self, study):
        study = study | {"model": {"simulator": MODELS["simulator"] | {"K": [100], "d": [2]}}}
        self.asked.append(study)
        self.run(study, self.path, outage=True)

    @rule(pick=picks)
    def resume(self, pick):
        self.extend(self.asked[pick % len(self.asked)])

    @rule(
        study=studies, share=st.sampled_from([0.5, 1]), zipped=st.booleans(), outage=st.booleans()
    )
    def merge(self, study, share, zipped, outage):
        self.asked.append(study)
        other = self.run(study, self.new_path(), share, np.random.default_rng(0), outage=outage)
        self.had |= estimates(other).keys()
        source = shutil.make_archive(other, "zip", other) if zipped else other
        self.command("merge", source, "--store", self.path)

    @rule(pick=picks)
    def prune(self, pick):
        self.asked = [self.asked[pick % len(self.asked)]]
        self.command("prune", self.path, write(self.folder / "study.toml", self.asked[0]))
        there, workflow = estimates(self.path), load(self.asked[0])
        sizes = list(itertools.product(workflow.n, range(workflow.repetitions)))
        asked = {(*cell, *size) for cell in workflow.cells() for size in sizes}
        assert Store(self.path).counts().total == len(asked | there.keys())
        self.marked &= set(Store(self.path).layout.axes["K"])

    @rule()
    def back_up(self):
        self.backups.append(shutil.copytree(self.path, self.new_path()))

    @precondition(lambda self: self.backups)
    @rule(pick=picks)
    def copy_over_a_backup(self, pick):
        backup = self.backups.pop(pick % len(self.backups))
        self.path = shutil.copytree(self.path, backup, dirs_exist_ok=True)

    @rule(whole=st.booleans())
    def add_a_variable(self, whole):
        ds = xr.open_zarr(self.path, chunks=None).load()
        if "mine" in ds or not (self.path / "mine").exists():  # else a backup's is in the way
            (ds if whole else xr.Dataset()).assign(mine=2 * ds.K).to_zarr(self.path, mode="a")
            self.marked = set(ds.K.values.tolist())

    @rule(lazily=st.booleans())
    def hold(self, lazily):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(dataset, "_MOST_BYTES", 0 if lazily else 2**25)
            self.held = [*self.held[-2:], sweep.open_results(self.path)]

    @invariant()
    def all_that_can_be_read_is_true(self):
        self.queries_are_true_and_nothing_is_lost()
        self.datasets_are_true_or_raise()
        self.failed_points_are_true_and_leave_no_verdict()

    def failed_points_are_true_and_leave_no_verdict(self):
        verdicts = {
            tuple(row[k] for k in KEYS[:4]): row["verdict"] for row in table(self.path, "slopes")
        }
        for failed in Store(self.path).failed_points():
            cell = tuple(failed[key] for key in KEYS[:4])
            assert failed["point"][0] > simulators.EDGE and verdicts.get(cell) not in (
                "meets",
                "slower",
            )
            assert any(
                (*cell, n, failed["rep"]) not in self.had for n in AXES["n"] if n > failed["index"]
            )

    def queries_are_true_and_nothing_is_lost(self):
        found = estimates(self.path)
        assert found.items() <= self.true.items() and found.keys() >= self.had
        self.had = set(found)
        for row in table(self.path, "rmse"):
            key = tuple(row[name] for name in KEYS[:5])
            own = [found[*key, rep] for rep in range(7) if (*key, rep) in found]
            if np.isfinite(row["rmse"]):
                errors = np.array(own) - self.references[key[:3]]
                assert row["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))

    def datasets_are_true_or_raise(self):
        now = sweep.open_results(self.path)
        assert finite(now.estimate).keys() == self.had
        marks = finite(now.mine) if "mine" in now else {}
        assert all(mark == 2 * K for (K,), mark in marks.items())
        assert {K for (K,) in marks} >= self.marked
        for ds in (now, *self.held):
            with contextlib.suppress(sweep.WorkflowError):
                unread = ds.isel(K=slice(None, None, 1))  # so that the held one stays lazy
                assert finite(unread.estimate).items() <= self.true.items()
                assert finite(unread.reference).items() <= self.references.items()


@pytest.mark.slow
def test_any_history(tmp_path_factory, cli, run_sweep, monkeypatch):
    # Chunks so small that these few cells fill several.
    monkeypatch.setattr(layout, "_ESTIMATE_CHUNKS", (1, 1, 1, 1, 3, 4))
    monkeypatch.setattr(layout, "_SUMMARY_CHUNKS", (1, 2, 2, 2, 3))
    fresh = run_sweep(study(**AXES, repetitions=7))
    run_state_machine_as_test(
        lambda: Stores(tmp_path_factory.mktemp("history"), cli, fresh),
        # Shrinking a failing history would take five minutes.
        settings=settings(phases=[Phase.generate], max_examples=6, stateful_step_count=15),
    )
