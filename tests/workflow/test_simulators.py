"""The examples of costly simulators: against independent values, and through real runs."""

import os
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweep
from sweep.workflow.builtin import FOLDER
from tests.cases import ROOT


def test_darcy_flow_through_layers_has_the_mean_permeability():
    """Layers along the flow conduct by their arithmetic mean, and across it by their harmonic."""
    outflow = runpy.run_path(str(FOLDER / "darcy.py"))["outflow"]

    def mean(power):
        return quad(lambda x: np.exp(power * 0.5 * np.sqrt(2) * np.cos(np.pi * x) / 2), 0, 1)[0]

    assert outflow(np.array([0.0, 1, 0]), 0.5, 2, 3) == pytest.approx(mean(1), rel=1e-9)
    assert outflow(np.array([0.0, 0, 1]), 0.5, 2, 3) == pytest.approx(1 / mean(-1), rel=1e-9)
    z = np.random.default_rng(0).normal(size=16)
    changes = np.diff([outflow(z, 0.5, 2.5, level) for level in (2, 3, 4)])
    assert changes[0] / changes[1] == pytest.approx(4, rel=0.1)


def test_the_external_program_solves_its_equation():
    def landed(t, state):
        return state[1] + 1e-300

    landed.terminal, landed.direction = True, -1
    start = [0, 0, 25 * np.cos(np.radians(40)), 25 * np.sin(np.radians(40))]
    flight = solve_ivp(
        lambda t, s: [s[2], s[3], -0.1 * s[2], -9.81 - 0.1 * s[3]],
        *((0, 10), start),
        events=landed,
        rtol=1e-10,
        atol=1e-10,
    )
    distance = runpy.run_path(str(FOLDER / "external.py"))["distance"]
    assert distance(np.full(3, 0.5)) == pytest.approx(flight.y[0, -1], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["darcy", "external"])
def test_it_runs_with_its_own_evaluations_alone(name, cli, tmp_path, scheduler_file):
    flags = "--set", "n=2^3..2^5", "--set", "repetitions=6", "--scheduler-file", scheduler_file
    assert cli("run", name, "--store", tmp_path / "a.zarr", *flags).code == 0
    ds = sweep.open_results(tmp_path / "a.zarr").squeeze()
    assert (ds.evaluations == 6 * 32).all()
    assert ds.rmse.sel(method_name="rqmc").mean() < ds.rmse.sel(method_name="mc").mean()


@pytest.mark.slow
def test_the_manuals_model_is_served_by_um_bridge(tmp_path):
    """UM-Bridge listens on every interface, so it gets a network that has only loopback."""
    pytest.importorskip("umbridge")
    if not (shutil.which("unshare") and shutil.which("ip") and os.geteuid() == 0):
        pytest.skip("needs root, unshare and ip, for a network namespace")
    manual = (ROOT / "docs/simulators.md").read_text()
    for text, name in re.findall(r"^```\w+\n(# (served\w*\.\w+)\n.*?)^```", manual, re.M | re.S):
        (tmp_path / name).write_text(text)
    script = f"""
        ip link set lo up
        {sys.executable} served_model.py & server=$!
        trap 'kill $server' EXIT
        for _ in $(seq 300); do (: </dev/tcp/127.0.0.1/4242) 2>/dev/null && break; sleep 0.2; done
        {sys.executable} -m sweep run served.toml --store a.zarr --workers 1
    """
    command = ["unshare", "--net", "bash", "-ec", script]
    env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    last = sweep.open_results(tmp_path / "a.zarr").estimate.isel(n=-1).values.ravel()
    assert abs(last.mean() - np.exp(-0.25)) < 6 * last.std(ddof=1) / np.sqrt(last.size)
