"""A callable's digest is the same in every process, and changes with all that it computes from."""

import os
import subprocess
import sys
import threading

import pytest

from sweep.base.values import Invalid
from sweep.user_code.code import code_of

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
