"""A store keeps its users' files, and its report reruns with them."""

import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.report.code_files import CodeFiles
from sweep.store.reader import Store
from tests.studies import run_here, unzipped, write

FILES = {
    "own.py": "import numpy\nfrom helper import P\ndef f(z):\n    return P * numpy.cos(z[:, 0])\n",
    "helper.py": "# coding: latin-1\nP = len('é') + 1\n",
    "other/own.py": "from helper import P\ndef f(z):\n    return P * z[:, 0]\n",
    "other/helper.py": "P = 3\n",
    "pkg/__init__.py": "",
    "pkg/scale.py": "P = 5\n",
    "pkg/model.py": """
def f(z):
    from .scale import P
    return P * z[:, 1]
def points(n, dim, rng):
    return rng.random((n, dim))
def weight(j):
    return 1 / j**3
""",
}
NAMES = {"a": "own.py:f", "b": "other/own.py:f", "c": "pkg.model:f"}


def study(functions=NAMES, **keys):
    models = {
        k: {"type": "python", "function": f, "d": 2, "exact": 0} for k, f in functions.items()
    }
    return {"n": 8, "repetitions": 2, "methods": ["mc"], "model": models} | keys


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "study" / name).write_text(text, encoding="latin-1")
    return tmp_path / "study"


def run(folder, name, *arguments, **keys):
    return run_here(write(folder / "a.toml", study(*arguments, **keys)), folder.parent / name)


@pytest.mark.slow
def test_a_moved_report_reruns_to_the_same_estimates(folder, tmp_path, cli):
    lattice = {"points": "lattice", "generating_vector": "cbc"}
    methods = {
        "own": {"points": "pkg.model:points"},
        "made": lattice | {"weights": {"product": "pkg.model:weight", "order": [1, 1]}},
    }
    store = run(folder, "a.zarr", methods=["mc", *methods], method=methods, share_points=False)
    shutil.rmtree(folder)
    for _ in range(2):  # the second replaces the first
        assert cli("report", store, "--output", tmp_path / "report").code == 0
    moved = shutil.move(tmp_path / "report", tmp_path / "elsewhere")
    again = run_here(moved / "workflow.toml", tmp_path / "b.zarr")
    first, second = (sweep.open_results(path).estimate.values for path in (store, again))
    assert np.isfinite(first).all() and np.array_equal(first, second)
    assert f"numpy=={np.__version__}\n" in (moved / "code/requirements.txt").read_text()
    page = (moved / "index.html").read_text()
    assert 'href="code-2/helper.py"' in page and 'id="not-kept"' not in page


def test_the_files_outlast_growth_merge_and_prune_and_reading_runs_none(folder, tmp_path, cli):
    with (folder / "own.py").open("a") as file:
        file.write(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    run(folder, "a.zarr", {"a": NAMES["a"]})
    first = run(folder, "a.zarr", {"a": NAMES["a"]}, n=[8, 16])
    second, merged = run(folder, "b.zarr", {"c": NAMES["c"]}), tmp_path / "merged.zarr"
    (tmp_path / "ran").unlink()
    assert cli("merge", first, second, "--store", merged).code == 0
    archive = shutil.make_archive(tmp_path / "zipped", "zip", merged)
    kept = CodeFiles.of(Store(type(merged)(archive))).texts
    assert kept["code/pkg/scale.py"] == "P = 5\n" and len(kept) == 5
    assert not (tmp_path / "ran").exists()
    assert cli("prune", merged, write(folder / "a.toml", study())).code == 0
    assert CodeFiles.of(Store(merged)).texts == kept


def test_stores_whose_functions_read_other_data_are_not_merged(folder, tmp_path, cli):
    (folder / "helper.py").write_text(f"P = int(open({str(folder / 'p.txt')!r}).read())")
    for number in (1, 2):
        (folder / "p.txt").write_text(str(number))
        run(folder, f"{number}.zarr", {"a": NAMES["a"]}, n=8 * number)
    result = cli("merge", tmp_path / "1.zarr", tmp_path / "2.zarr", "--store", tmp_path / "3.zarr")
    assert result.code == 2 and "p.txt, which it may use, has changed" in result.err


@pytest.mark.slow
def test_the_page_says_what_could_not_be_kept(folder, tmp_path, cli):
    (folder / "p.txt").write_text("2")
    (folder / "helper.py").write_text(f"P = int(open({str(folder / 'p.txt')!r}).read())")
    functions = {"a": f"{folder}/own.py:f", "b": lambda z: z[:, 0], "c": "scipy.stats:skew"}
    workflow = study(functions)
    workflow["model"]["c"]["params"] = {"axis": 1}
    store = run_here(workflow, tmp_path / "a.zarr")
    lacking = dict(CodeFiles.of(Store(store)).lacking)
    assert "not kept: p.txt" in lacking["model.a.function"]
    assert "script or a notebook" in lacking["model.b.function"]
    assert "must be installed" in lacking["model.c.function"]
    assert cli("report", store, "--output", tmp_path / "report").code == 0
    assert all(text in (tmp_path / "report/index.html").read_text() for text in lacking.values())


def test_a_store_of_an_earlier_release_is_said_to_have_no_source(tmp_path):
    (store,) = unzipped("format-2-function", tmp_path).parent.rglob("*.zarr")
    ((_, text),) = CodeFiles.of(Store(store)).lacking
    assert "no copy of its source" in text


@pytest.mark.parametrize("name", ["../outside.py", "/outside.py", "a/../../outside.py", "a.pth"])
def test_a_name_that_leads_elsewhere_or_a_damaged_text_is_left_out(folder, name):
    sources = (store := run(folder, "a.zarr", {"a": NAMES["a"]})) / "_sweep/sources"
    index = json.loads((sources / "index.json").read_text())
    files = index["records"][0]["files"]
    files[name] = files["own.py"]
    (sources / "index.json").write_text(json.dumps(index))
    (sources / f"{files['helper.py']}.txt").write_text("P = 7")
    code = CodeFiles.of(Store(store))
    assert list(code.texts) == ["code/own.py"]
    assert name in code.lacking[0][1] and "helper.py" in code.lacking[0][1]
