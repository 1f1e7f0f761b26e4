from sweep.plan.bundles import bundled
from sweep.plan.preparation import prepare
from sweep.store.gaps import gaps
from sweep.user_code import code
from sweep.workflow.load import load

SLOW_TO_IMPORT = """
import time

started = time.thread_time()
while time.thread_time() < started + 0.2:
    pass
calls = []


def f(z):
    calls.append(len(z))
    return z.sum(axis=1)
"""


def prepared_as_on_a_new_worker(tmp_path, monkeypatch, methods):
    (tmp_path / "slow.py").write_text(SLOW_TO_IMPORT)
    model = {"type": "python", "function": f"{tmp_path}/slow.py:f", "d": 2, "exact": 0}
    workflow = load({"methods": methods, "model": {"m": model}})
    monkeypatch.setattr(code, "_loaded", {})
    (bundle,) = bundled(workflow, gaps(None, workflow))
    return prepare(bundle)


def test_no_method_is_charged_for_importing_the_users_file(tmp_path, monkeypatch):
    prepared = prepared_as_on_a_new_worker(tmp_path, monkeypatch, ["qmc", "mc"])
    assert [record["seconds"] < 0.2 for record in prepared.records.values()] == [True, True]


def test_warming_up_evaluates_nothing(tmp_path, monkeypatch):
    prepared = prepared_as_on_a_new_worker(tmp_path, monkeypatch, ["mc", "rqmc"])
    assert prepared.bundle.model.attachments["function"].bare().__globals__["calls"] == []
