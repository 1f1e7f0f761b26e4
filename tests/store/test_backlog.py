import json

import pytest

import sweep
from sweep.core import chain
from sweep.store.ledger import Ledger
from sweep.store.reader import Store
from sweep.workflow.study import Cell
from tests.cases import ASIAN, HESTON
from tests.studies import SMALL, assert_same_results, contents, python_model, rows, run_here, tiny


def test_a_sweep_grown_in_three_steps_equals_one_run(run_sweep, small_store, capsys):
    first = {"n": "2^6..2^7", "repetitions": 5, "methods": ["best"]}
    store = run_sweep(first | {"model": {"asian": ASIAN | {"K": 110}}})
    run_sweep(SMALL | {"n": "2^6..2^8", "model": {"heston": HESTON}}, store)
    capsys.readouterr()
    assert_same_results(run_sweep(SMALL, store), small_store)
    assert f"{10 + 108} of 900 estimates are already there" in capsys.readouterr().err


def test_only_what_is_missing_is_computed(run_sweep, small_copy):
    run_sweep(SMALL | {"repetitions": 15}, small_copy)
    timings = Store(small_copy).ledger.entries["timing"].values()
    assert {count for timing in timings for _, count in timing.values()} == {15}


def test_a_smaller_workflow_deletes_nothing(run_sweep, small_copy, small_store):
    run_sweep({"n": 64, "repetitions": 2, "methods": "mc", "model": {"heston": HESTON}}, small_copy)
    assert_same_results(small_copy, small_store)


def test_a_reference_is_recomputed_only_for_more_points_or_another_method(run_sweep, small_copy):
    def reference(**asked):
        store = Store(run_sweep(SMALL | {"reference": asked}, small_copy))
        entry = store.ledger.get("reference", Cell("heston", 50, 4))
        return entry["method"], entry["n"], len(entry["estimates"])

    assert reference(n=64) == ("best", 4096, 8)
    assert reference(repetitions=9) == ("best", 4096, 9)
    assert reference(n=8192) == ("best", 8192, 8)
    assert reference(method="qmc", n=64) == ("qmc", 64, 8)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"share_points": False}, "share_points was true, and is now false"),
        ({"model": {"asian": ASIAN | {"sigma": 0.3}}}, "asian.sigma was 0.4, and is now 0.3"),
        ({"model": {"asian": HESTON}}, "asian.type"),
    ],
)
def test_a_changed_meaning_is_refused(run_sweep, small_copy, change, words):
    before = contents(small_copy.parent)
    with pytest.raises(sweep.WorkflowError, match=words):
        run_sweep(SMALL | change, small_copy)
    assert contents(small_copy.parent) == before


def test_a_changed_method_or_function_is_refused(run_sweep, tmp_path):
    def study(points, body):
        models = {"m": python_model(tmp_path, body)}
        return SMALL | {"methods": "mine", "method": {"mine": {"points": points}}, "model": models}

    store = run_sweep(study("halton", "return z[:, 0]"))
    run_sweep(study("halton", "return z[:, 0]  # moved to another file"), store)
    with pytest.raises(sweep.WorkflowError, match='points was "halton", and is now "lattice"'):
        run_sweep(study("lattice", "return z[:, 0]"), store)
    with pytest.raises(sweep.WorkflowError, match="function: its code has changed"):
        run_sweep(study("halton", "return z[:, 1]"), store)


def test_estimates_of_two_algorithms_are_never_mixed(run_sweep, small_copy, monkeypatch):
    monkeypatch.setattr(chain, "ALGORITHM_VERSION", 2)
    run_sweep(SMALL, small_copy)
    with pytest.raises(sweep.WorkflowError, match=r"(?s)another version.*new label"):
        run_sweep(SMALL | {"repetitions": 13}, small_copy)


@pytest.mark.parametrize("name", ["thesis.tex", "thesis/chapter.tex", "thesis/.zattrs"])
def test_a_path_that_is_not_a_store_is_never_overwritten(run_sweep, tmp_path, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"mine": 1}))
    before = contents(tmp_path)
    with pytest.raises(sweep.WorkflowError, match="not an rqmc-sweep store"):
        run_sweep(SMALL, tmp_path / name.split("/")[0])
    assert contents(tmp_path) == before


def test_a_dict_needs_a_store():
    with pytest.raises(sweep.WorkflowError, match="store="):
        sweep.run(SMALL)


def test_a_run_opens_its_store_and_its_ledger_once(store, monkeypatch):
    opened = []
    for kind in (Store, Ledger):

        def spy(self, *arguments, real=kind.__init__):
            opened.append(type(self))
            real(self, *arguments)

        monkeypatch.setattr(kind, "__init__", spy)
    run_here(tiny([85, 100, 115]), store)
    assert opened == [Store, Ledger]


def test_a_method_with_no_estimates_may_be_mended_under_its_label(store, cli):
    run_here(tiny(methods="own", method={"own": {"points": "halton"}}), store, share=0)
    run_here(tiny(methods="own", method={"own": {"points": "lattice"}}), store)
    assert {row["chain"] for row in rows(cli, store, "--method=own")} == {"gpca+lattice"}
