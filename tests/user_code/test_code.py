"""Single edits and layouts of a user's files. test_layouts.py has random ones."""

import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sweep
from sweep.user_code.code import _digest_of_installed, find_code, find_step
from sweep.workflow.load import load
from tests.processes import Process
from tests.studies import assert_same_results, run_here

RETURN = "\ndef f(z):\n    return 0 * z[:, 0] + {}\n"


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name.replace('__', '/', 1) if '__' in name[1:] else name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def study(reference, repetitions=2, **keys):
    model = {"type": "python", "function": reference, "d": 1, "exact": 0} | keys
    return {"n": 8, "repetitions": repetitions, "methods": ["mc"], "model": {"m": model}}


def value_of(code):
    return code.load()(np.zeros((1, 1)))[0]


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("P = [1]\nQ = P\nQ[0] = @", "P[0]"),
        ("P = [1]\nQ = P\nQ += [@]", "P[-1]"),
        ("class P: s = 1\nQ = P\nQ.s = @", "P.s"),
        ("P = [1]\nclass Other:\n    P[0] = @", "P[0]"),
        ("P = []\ndef other(x=P.append(@)): pass", "P[0]"),
        ("other = (P := @)", "P"),
        ("if __name__ == '__main__':\n    P = 1\nelse:\n    P = @", "P"),
        ("P = 1\nif __name__ != '__main__':\n    P = @", "P"),
        ("P = @", "globals()['P']"),
        ("def g():\n    return @", "eval('g()')"),
        ("class A: pass\nclass B(A): s = @", "A.__subclasses__()[0].s"),
    ],
)
def test_an_indirect_edit_in_the_file_is_noticed(tmp_path, source, value):
    codes = []
    for number in "23":
        write(tmp_path, own=source.replace("@", number) + RETURN.format(value))
        codes.append(find_code("own.py:f", tmp_path))
    assert list(map(value_of, codes)) == [2, 3] and codes[0].digest != codes[1].digest


def test_what_a_package_does_not_use_may_be_edited(tmp_path):
    def digest(unused):
        model = f"def other():\n    return {unused}\nP = 1" + RETURN.format("P")
        write(tmp_path, pkg____init__="from .model import f", pkg__model=model, pkg__run=unused)
        return find_code("pkg.model:f", tmp_path).digest

    assert digest("1") == digest("2")


def test_what_a_sibling_takes_from_the_functions_file_counts(tmp_path):
    def digest(number):
        model = f"P = {number}\nfrom . import helper" + RETURN.format("helper.P")
        write(tmp_path, pkg__model=model, pkg__helper="from pkg.model import P")
        return find_code("pkg.model:f", tmp_path).digest

    assert digest(1) != digest(2)


def test_two_helpers_of_one_name_stay_apart_and_out_of_the_process(tmp_path):
    path, codes = list(sys.path), []
    for number in (1, 2):
        own = "import sys\nsys.path.insert(0, 'src')" + RETURN.format("__import__('helper').P")
        write(tmp_path / str(number), own=own, helper=f"P = {number}")
        codes.append(find_code("own.py:f", tmp_path / str(number)))
    assert [value_of(code) for code in codes * 2] == [1, 2, 1, 2]
    assert "helper" not in sys.modules and sys.path == path


def test_a_module_that_the_session_imported_before_an_edit_is_read_again(tmp_path, monkeypatch):
    write(tmp_path, stale="P = 1", own="import stale" + RETURN.format("stale.P"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "stale", old := __import__("stale"))
    write(tmp_path, stale="P = 2")
    assert value_of(find_code("own.py:f", tmp_path)) == 2 and sys.modules["stale"] is old
    del sys.modules["stale"]


def test_a_folder_put_first_on_the_path_comes_before_a_neighbour(tmp_path):
    own = f"import sys\nsys.path.insert(0, {str(tmp_path / 'src')!r})\nfrom helper import P"
    write(tmp_path, own=own + RETURN.format("P"), helper="P = 1", src__helper="P = 2")
    assert value_of(find_code("own.py:f", tmp_path)) == 2


def test_a_neighbour_comes_before_a_library_of_its_name(tmp_path):
    write(tmp_path, own="from calendar import P" + RETURN.format("P"), calendar="P = 2")
    assert value_of(find_code("own.py:f", tmp_path)) == 2
    assert hasattr(__import__("calendar"), "monthrange")


def test_an_editable_install_is_followed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "checkout")
    write(tmp_path / "study", own="from solver.core import P" + RETURN.format("P"))
    digests = set()
    for number in (1, 2):
        write(tmp_path / "checkout", solver____init__="", solver__core=f"P = {number}")
        digests.add(find_code("own.py:f", tmp_path / "study").digest)
    assert len(digests) == 2


def test_a_data_file_read_on_import_is_watched_but_a_cache_or_a_log_is_not(tmp_path):
    own = """
import pathlib
import numpy as np
here = pathlib.Path(__file__).parent
P = np.loadtxt(here / "table.txt")
if (here / "cache.npy").exists():
    np.load(here / "cache.npy")
else:
    np.save(here / "cache.npy", P)
with open(here / "log", "a") as log:
    log.write((here / "log").read_text() + "x")
"""
    write(tmp_path, own=own + RETURN.format("P"))
    (tmp_path / "table.txt").write_text("2")
    for repetitions in (1, 2, 3):
        store = run_here(study(f"{tmp_path}/own.py:f", repetitions), tmp_path / "a.zarr")
    (tmp_path / "table.txt").write_text("3")
    with pytest.raises(sweep.WorkflowError, match=r"function: table\.txt, which it may use, has"):
        run_here(study(f"{tmp_path}/own.py:f", 4), store)
    other = run_here(study(f"{tmp_path}/own.py:f"), tmp_path / "b.zarr")
    assert (sweep.open_results(other).estimate == 3).all()


def test_the_script_that_runs_the_study_is_no_possible_import(tmp_path):
    own = "import importlib" + RETURN.format("importlib.import_module('case_' + 'a').P")
    write(tmp_path, own=own, case_a="P = 1", case_b="P = 2", go="import sweep\nsweep.run('a')")
    assert set(find_code("own.py:f", tmp_path).watched) == {"case_a.py", "case_b.py"}


def test_a_file_that_many_models_name_is_run_once(tmp_path):
    count = f"open({str(tmp_path / 'count')!r}, 'a').write('x')"
    write(tmp_path, own=f"{count}\ndef f(z, a):\n    return z[:, 0]")
    load(study(f"{tmp_path}/own.py:f", vary={"params": [{"a": 1}, {"a": 2}]}))
    assert (tmp_path / "count").read_text() == "x"


WORK_ARRAY = """
import time
import numpy as np
WORK = np.zeros(4096)
def f(z):
    WORK[: len(z)] = z[:, 0]
    time.sleep(0.001)
    return WORK[: len(z)]
"""


@pytest.mark.parametrize("find", [find_code, find_step])
def test_threads_share_no_work_array(tmp_path, find):
    write(tmp_path, own=WORK_ARRAY)
    function = find("own.py:f", tmp_path).load()
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda i: function(np.full((3, 1), i)), range(20)))
    assert [set(result) for result in results] == [{i} for i in range(20)]


def test_a_step_may_call_the_integrand_from_threads_of_its_own(tmp_path):
    step = """
from concurrent.futures import ThreadPoolExecutor
def step(f, z):
    return ThreadPoolExecutor(1).submit(f, z).result(timeout=60)
"""
    write(tmp_path, own=WORK_ARRAY + step)
    function = find_code("own.py:f", tmp_path).load()
    assert find_step("own.py:step", tmp_path).load()(function, np.ones((1, 1))) == [1]


@pytest.mark.slow
def test_threaded_workers_give_the_numbers_of_processes(tmp_path, run_sweep):
    write(tmp_path, own=WORK_ARRAY)
    workflow = study(f"{tmp_path}/own.py:f", 60, d=[1, 2, 3, 4])
    program = f"""
import multiprocessing, sweep
def run(store):
    sweep.run({workflow}, store, workers=3)
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.map(run, ["pool.zarr"])
"""
    write(tmp_path, program=program)
    with Process(tmp_path / "log", "program.py", cwd=tmp_path) as process:
        assert process.wait() == 0
    assert_same_results(tmp_path / "pool.zarr", run_sweep(workflow))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"costly": True}])
def test_workers_that_have_run_a_function_take_up_its_new_data(tmp_path, run_sweep, keys):
    own = f"P = int(open({str(tmp_path / 'p.txt')!r}).read())"
    write(tmp_path, own=own + RETURN.format("P"))
    for number in (2, 3):
        (tmp_path / "p.txt").write_text(str(number))
        store = run_sweep(study(f"{tmp_path}/own.py:f", **keys))
        assert (sweep.open_results(store).estimate == number).all()


@pytest.mark.parametrize("when", ["P = read()", "pass"])
def test_copies_of_a_function_with_other_data_share_no_evaluation(tmp_path, when):
    own = f"def read():\n    return int(open(__file__ + '.txt').read())\n{when}"
    models = {}
    for number in "23":
        write(tmp_path / number, own=own + RETURN.format("read()"))
        (tmp_path / number / "own.py.txt").write_text(number)
        models[f"m{number}"] = study(f"{tmp_path}/{number}/own.py:f")["model"]["m"]
    store = run_here(study("") | {"model": models}, tmp_path / "a.zarr")
    assert sweep.open_results(store).estimate.values.ravel().tolist() == [2, 2, 3, 3]


TWO = "def f(z):\n    return 0 * z[:, 0] + 1\n{0}def g(z):\n    return 0 * z[:, 0] + 2\n"
FACTORY = "def make(c):\n    def inner(z):\n        return 0 * z[:, 0] + c\n    return inner\n"
PAIRS = {
    "decorated": "def same(h):\n    return h\n@same\n" + TWO.format("@same\n"),
    "made": FACTORY + "f = make(1)\ng = make(2)\n",
    "made at once": FACTORY + "f, g = map(make, [1, 2])\n",
    "listed": TWO.format("") + "ALL = dict(f=f, g=g)\n",
    "reflecting": TWO.format("") + "HERE = globals()\n",
    "mutual": TWO.format("").replace("+ 1", "+ 1 + 0 * id(g)").replace("+ 2", "+ 2 + 0 * id(f)"),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_two_functions_that_reach_the_same_statements_share_no_sums(tmp_path, kind):
    write(tmp_path, own=PAIRS[kind])
    models = {name: study(f"{tmp_path}/own.py:{name}")["model"]["m"] for name in "fg"}
    run_here(study("") | {"model": models}, tmp_path / "a.zarr")
    assert sweep.open_results(tmp_path / "a.zarr").estimate.values.ravel().tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("kind", ["decorated", "made"])
def test_two_installed_functions_have_two_digests(tmp_path, monkeypatch, kind):
    write(tmp_path, pair=PAIRS[kind])
    spec = importlib.util.spec_from_file_location("pair", tmp_path / "pair.py")
    monkeypatch.setitem(sys.modules, "pair", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    assert len({_digest_of_installed(getattr(module, name), f"pair:{name}") for name in "fg"}) == 2
