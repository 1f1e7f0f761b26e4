"""The package outside its checkout, and beside another Python."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig

import pandas as pd
import pytest

from tests.cases import ROOT
from tests.studies import SMALL, assert_same_results, contents, write
from tests.test_docs import BLOCK

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def unprivileged():
    """Root writes to read-only folders, unless it gives up the right to."""
    return ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []


def follow_the_readme(shell):
    """Save its files and run its examples, in order. Returns all that they print."""
    printed = ""
    for language, text in BLOCK.findall((ROOT / "README.md").read_text()):
        if file := re.match(r"# (\w+\.\w+)\n", text):
            shell(f"cat > {file[1]}", input=text)
        elif language == "python":
            printed += shell(f"python -c {shlex.quote(text)}")
        else:
            printed += shell(text)
    return printed


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_installation_gives_the_readmes_first_results(tmp_path, source):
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
    before = contents(packages / "sweep")
    env = os.environ | {"PATH": f"{venv / 'bin'}:{os.environ['PATH']}", "PYTHONPATH": ""}

    def shell(script, **options):
        return call(*unprivileged(), "bash", "-ec", script, cwd=work, env=env, **options)

    assert shell("command -v sweep").strip() == str(venv / "bin/sweep")
    assert shell("python -c 'import sweep; print(sweep.__file__)'").startswith(str(packages))
    printed = follow_the_readme(shell)
    assert (work / "results/study-report/index.html").exists()
    assert (work / "mine.pdf").exists()
    # Gauss-Hermite quadrature over the pendulum's two normals gives 0.6518.
    angle = re.search(r"converged +evaluations\n0 +(\S+) .* True", printed)[1]
    assert float(angle) == pytest.approx(0.6518, rel=0.02)
    prices = pd.read_excel(work / "prices.xlsx", engine="openpyxl")
    assert prices.converged.tolist() == [True] * 6
    shell("sweep price logistic --tolerance 1")  # a built-in workflow with a file of functions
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
