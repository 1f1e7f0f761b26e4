"""However a user lays their code out, an edit is refused, a rerun resumes, and the code travels."""

import os
import subprocess
import sys

import pytest

from tests.cases import ROOT
from tests.user_code.layouts import LINKS


@pytest.mark.slow
def test_random_layouts(scheduler_file, tmp_path):
    """Each stage is a process of its own, in which sets have another order.

    SWEEP_LAYOUTS=77 tries every way to name a function with every way to reach a module.
    """
    seeds = "0", os.environ.get("SWEEP_LAYOUTS", str(len(LINKS)))
    for hash_seed, stage in enumerate(["begin", "go_on"], 1):
        program = [sys.executable, "-m", "tests.user_code.layouts", stage, tmp_path, scheduler_file]
        env = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        done = subprocess.run([*program, *seeds], cwd=ROOT, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2500:]
