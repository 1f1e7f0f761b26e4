"""A callable's digest is the same in every process, and changes with all that it computes from."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys
import threading

import pytest

from sweep.base.values import Invalid
from sweep.user_code.code import code_of, find_code

SESSION = """
import dataclasses, functools
import numba, numpy as np
from scipy.stats import norm, qmc
import helper
from sweep.user_code.code import code_of

X, NAMES = float(input()), {"a", "b", "c", "d"}
helper.SCALE, ARRAY, FROZEN = X, np.arange(5000.0), norm(X)
ARRAY[2500] = X

def closure(a):
    return lambda z: a * z

def recursive(z):
    return X if z in {"p", "q", "r"} or z in NAMES else recursive(z - 1)

@dataclasses.dataclass(frozen=True)
class Thing:
    a: float
    def __call__(self, z):
        return self.a

class Engine(qmc.Halton):
    @property
    def level(self):
        return X

@functools.cache
def cached(z):
    return X

@numba.njit
def compiled(z):
    return X

cached(hash("a"))
print(*(code_of(f).digest for f in [
    closure(X), recursive, Thing(X), Thing(X).__call__, Engine, cached, compiled,
    functools.partial(np.add, X), lambda z, a=X: a, lambda z: ARRAY, lambda z: FROZEN.pdf(z),
    lambda z: norm.pdf(X), lambda z: helper.f(z), helper.f, np.vectorize(closure(X)),
]))
"""


@pytest.mark.slow
def test_digests_are_stable_and_notice_changes(tmp_path):
    (tmp_path / "helper.py").write_text("def f(z):\n    return SCALE * z\n")

    def digests(value, seed):
        command = [sys.executable, "-c", "\n" * seed + SESSION]
        env = os.environ | {"PYTHONHASHSEED": str(seed)}
        return subprocess.check_output(command, input=value, cwd=tmp_path, env=env).split()

    first, again, changed = digests(b"1", 1), digests(b"1", 2), digests(b"2", 1)
    assert first == again and len({*first, *changed}) == 2 * len(first) == 30


LEVEL = 1


class Gauge:
    def __call__(self):
        return LEVEL


def test_the_users_class_is_left_as_it_was(monkeypatch):
    before = code_of(Gauge())
    monkeypatch.setitem(globals(), "LEVEL", 2)
    assert Gauge()() == 2 and code_of(Gauge()).digest != before.digest


def test_a_variable_named_like_an_attribute_does_not_count(monkeypatch):
    def mean(z):
        return z.LEVEL

    before = code_of(mean).digest
    monkeypatch.setitem(globals(), "LEVEL", 2)
    assert code_of(mean).digest == before


def test_what_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(Invalid, match=r"cannot be sent to the workers: .*lock"):
        code_of(lambda: lock)


# By library: lines that make something of X, and an expression that is worth X.
OBJECTS = {
    "scipy": [
        ("import numba\n@numba.njit\ndef g(): return X", "g()"),
        ("import numba\n@numba.vectorize(['f8(f8)'])\ndef g(y): return X", "g(1.0)"),
        ("from scipy import stats\nlaw = stats.gamma(X)", "law.mean()"),
        ("from scipy import stats\nlaw = stats.Normal(mu=X, sigma=1)\nlaw.mean()", "law.mean()"),
        ("from scipy import stats\nlaw = X + stats.Normal()", "law.mean(method='quadrature')"),
        (
            "from scipy.spatial import KDTree\nt = KDTree(X + np.arange(99)[:, None])",
            "t.data[0, 0]",
        ),
        ("class Names(set): pass\nnames = Names([X, *'abcd'])", "(names - set('abcd')).pop()"),
    ],
    "sympy": [
        ("import sympy\nx = sympy.Symbol('x')\ng = sympy.lambdify(x, X * sympy.exp(x), np)", "g(0)")
    ],
    "torch": [
        ("import torch\nt = torch.full((9,), X, dtype=torch.bfloat16)", "float(t[3])"),
        (
            "import torch\ntorch.manual_seed(0)\nnet = torch.nn.Sequential(torch.nn.Linear(2, 1))\n"
            "torch.nn.init.constant_(net[0].bias, X)",
            "net(torch.zeros(2)).item()",
        ),
    ],
    "jax": [
        ("import jax\n@jax.jit\ndef g(y): return X * y\ng(hash('a') % 7)", "float(g(1.0))"),
        (
            "import jax\na = jax.numpy.array([X])\ng = jax.jit(jax.grad(lambda y: a[0] * y))",
            "g(1.)",
        ),
    ],
}
SESSIONS = """
import json, pickle, sys, numpy as np
from pathlib import Path
from sweep.user_code.code import code_of, find_code

codes = []
for lines, value in json.loads(sys.argv[1]):
    for X in (2.0, 3.0):
        exec(f"{lines}\\ndef f(z): return {value}")
        codes += [code_of(f), find_code("__main__:f", Path())]
print(*(code.digest for code in codes))
Path("codes").write_bytes(pickle.dumps(codes))
"""
WORKER = "import pickle; print(*(c.load()(0) for c in pickle.load(open('codes', 'rb'))))"


@pytest.mark.slow
@pytest.mark.parametrize("library", OBJECTS)
def test_a_librarys_objects_count_by_value_and_arrive_whole(tmp_path, library):
    if not importlib.util.find_spec(library):
        pytest.skip(f"needs {library}")

    def output(program, seed):
        command = [sys.executable, "-c", program, json.dumps(OBJECTS[library])]
        env = os.environ | {"PYTHONHASHSEED": str(seed)}
        return subprocess.check_output(command, cwd=tmp_path, env=env).split()

    first, again, cases = output(SESSIONS, 1), output(SESSIONS, 2), len(OBJECTS[library])
    assert first == again and len(set(first)) == 2 * cases
    assert list(map(float, output(WORKER, 3))) == pytest.approx([2, 2, 3, 3] * cases)


def imported(folder, monkeypatch, source):
    (folder / "helper.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    spec = importlib.util.find_spec("helper")
    monkeypatch.setitem(sys.modules, "helper", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module


def test_a_helpers_functions_see_what_is_set_in_their_module(tmp_path, monkeypatch):
    helper = imported(tmp_path, monkeypatch, "P = 1\ndef g():\n    return P")

    def f(K):
        helper.P = K
        return helper.g()

    assert code_of(f).load()(5) == 5 and helper.P == 1


def test_a_scripts_helper_that_cannot_be_pickled_travels_as_text(tmp_path, monkeypatch):
    source = "import threading\nLOCK = threading.Lock()\ndef g():\n    with LOCK:\n        return "
    codes = []
    for number in "23":
        helper = imported(tmp_path, monkeypatch, source + number)
        scope = {"__name__": "__main__", "helper": helper}
        exec("def f(): return helper.g()", scope)
        monkeypatch.setattr(sys.modules["__main__"], "f", scope["f"], raising=False)
        codes.append(pickle.loads(pickle.dumps(find_code("__main__:f", tmp_path))))
        monkeypatch.delitem(sys.modules, "helper")
    (tmp_path / "helper.py").unlink()
    monkeypatch.setattr("sweep.user_code.code._loaded", {})
    assert [code.load()() for code in codes] == [2, 3] and codes[0].digest != codes[1].digest
