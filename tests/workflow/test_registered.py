"""A type that a script registers runs on workers that never saw the script."""

import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest

import sweep
from sweep.base.values import Key, number, sorted_set
from sweep.core.chain import Chain
from sweep.core.integrand import Form, of_normals
from sweep.core.problem import DATES, Problem, Promise
from sweep.methods.proposals import PROPOSALS, Gaussian
from sweep.problems import MODEL_TYPES


class Wide(Gaussian):
    name, public = "wide", False

    @classmethod
    def fit(cls, integrand, chain):
        return cls(np.zeros(integrand.dimension), 1.1 * np.eye(integrand.dimension))


def oscillatory(frequency):
    class Wave(Form):
        def value(self, x):
            return np.cos(frequency * x.sum(axis=0))

    class Oscillatory(Problem):
        KEYS: ClassVar = {"d": Key(DATES, "d"), "K": Key(sorted_set(number()), "unused", None)}

        def integrand(self, chain):
            return of_normals(Wave(), self.d)

        def candidates(self):
            return [Chain(importance="wide")]

        def promise(self, chain, integrand):
            return Promise(True, "it is smooth and bounded")

    return Oscillatory


def test_it_runs_its_store_opens_without_it_and_a_change_is_noticed(run_sweep, monkeypatch):
    monkeypatch.setitem(PROPOSALS, "wide", Wide)
    monkeypatch.setitem(MODEL_TYPES, "oscillatory", oscillatory(0.5))
    study = {"n": "2^7..2^9", "repetitions": 16, "methods": ["qmc", "best"]}
    study["model"] = {"m": {"type": "oscillatory", "d": 4}}
    store = run_sweep(study)
    estimates = sweep.open_results(store).estimate
    assert estimates.values == pytest.approx(np.exp(-0.5), abs=5 * 0.5 / np.sqrt(128))
    shown = subprocess.check_output([sys.executable, "-m", "sweep", "query", store], text=True)
    assert "best" in shown
    monkeypatch.setitem(MODEL_TYPES, "oscillatory", oscillatory(0.6))
    with pytest.raises(sweep.WorkflowError, match=r"model\.m\.type: its code has changed"):
        run_sweep(study, store)
