"""The package outside its checkout, and beside another Python."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.cases import ROOT
from tests.studies import SMALL, assert_same_results, contents, write

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def unprivileged():
    """Root writes to read-only folders, unless it gives up the right to."""
    return ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_installation_runs_and_reports_in_an_empty_folder(tmp_path, source):
    venv, work = tmp_path / "venv", tmp_path / "empty"
    call(sys.executable, "-m", "venv", venv)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))  # so no download
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        target = f"git+file://{ROOT}"
    else:
        pytest.skip("needs a git checkout")
    offline = "--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"
    call(venv / "bin/python", "-m", "pip", "install", *offline, target)
    call("chmod", "-R", "a-w", packages / "sweep")
    work.mkdir()
    before, where = contents(packages / "sweep"), "import sweep; print(sweep.__file__)"
    assert call(venv / "bin/python", "-c", where, cwd=work).startswith(str(packages))
    prices = "price logistic --tolerance 1", "price book --tolerance 0.005"
    for command in ("run quick", "report results/quick.zarr", *prices):
        call(*unprivileged(), venv / "bin/sweep", *command.split(), cwd=work)
    tutorial = re.search(r"```python\n(.*?)```", (ROOT / "docs/researchers.md").read_text(), re.S)
    call(*unprivileged(), venv / "bin/python", "-c", tutorial[1], cwd=work)
    assert (work / "uphill.pdf").exists()
    assert (work / "results/quick-report/index.html").exists()
    assert contents(packages / "sweep") == before


def test_two_pythons_read_and_extend_each_others_stores(tmp_path, small_store, run_sweep):
    other = os.environ.get("SWEEP_OTHER_PYTHON")
    if not other:
        pytest.skip("needs SWEEP_OTHER_PYTHON, another Python that has this package")
    theirs, ours = tmp_path / "theirs.zarr", shutil.copytree(small_store, tmp_path / "ours.zarr")
    call(other, "-m", "sweep", "run", write(tmp_path / "a.toml", SMALL), "--store", theirs)
    compare = (
        "import sys, xarray as x; a, b = (x.open_zarr(p).load() for p in sys.argv[1:]);"
        "x.testing.assert_allclose(a.estimate, b.estimate, rtol=1e-7); assert a.rmse.count() == 75"
    )
    for python in (sys.executable, other):
        call(python, "-W", "error", "-c", compare, theirs, ours)
    call(other, "-m", "sweep", "reduce", ours)
    assert_same_results(run_sweep(SMALL, ours), small_store)
    run_sweep(SMALL | {"repetitions": 13}, theirs)
