from dataclasses import replace

from sweep.report import workflow_files
from sweep.store.manifest import Manifest
from sweep.workflow.load import load
from tests.report.stores import ASIAN, study


def reloaded(folder, manifest):
    files = workflow_files.workflow_files(manifest)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return [load(folder / name) for name in files]


def test_the_written_workflow_loads_as_the_one_that_ran(tmp_path):
    (tmp_path / "own.py").write_text("def f(x, **params):\n    return x[:, 0]\n")
    params = {"a b": {"c": [1, 2.5e-30, 'q"\\\n\x7f😀']}, "flag": True}
    shared = {"r": 0.1, "T": 1, "K": [90, 100]}
    models = {
        'a."b"': ASIAN | {"vary": {"sigma": [0.2, 0.3]}},
        "dates": {"type": "black_scholes", "S0": 1, "sigma": 0.2, "fixings": [0.5, 1], **shared},
        "basket": {"type": "basket", "S0": [1, 2], "sigma": [0.1, 0.2], "weights": [1, 1], "d": 2}
        | {"rho": [[1, 0.5], [0.5, 1]], **shared},
        "growth": {"type": "growth", "A": 0.1, "B": 1, "d": 2},
        "own": {"type": "python", "function": f"{tmp_path}/own.py:f", "d": 2, "params": params},
    }
    method = {"t=3": {"importance": "student_t"}}
    workflow = load(study(models, seed=2**100, methods=["mc", "t=3"], method=method))
    assert reloaded(tmp_path, Manifest([workflow])) == [workflow]


def test_the_written_workflow_has_the_stores_present_reduction(tmp_path):
    workflow = load(study(reduce={"fit_from": 32}))
    manifest = Manifest([workflow], fit_from=64, allowance=0.2)
    expected = replace(workflow, reduce={"fit_from": 64, "allowance": 0.2})
    assert reloaded(tmp_path, manifest) == [expected]


def test_a_workflow_too_long_to_be_read_is_split_by_model(tmp_path, monkeypatch):
    monkeypatch.setattr(workflow_files, "_MOST_BYTES", 500)
    workflow = load(study({f"m{i}": ASIAN for i in range(9)}))
    parts = reloaded(tmp_path, Manifest([workflow]))
    assert len(parts) > 1
    assert [cell for part in parts for cell in part.cells()] == list(workflow.cells())
