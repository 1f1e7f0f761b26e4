"""The examples with levels: their true values by other means, and their runs."""

import re
import runpy

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.workflow.builtin import FOLDER
from sweep.workflow.load import load
from tests.cases import ROOT
from tests.studies import rows, run_here


def script(name):
    return runpy.run_path(str(FOLDER / f"{name}.py"))


def test_the_local_volatility_price_by_the_poisson_mixture():
    """Feller's diffusion ends as the sum of a Poisson number of exponential variables."""
    spot, strike, r, sigma = 100, 110, 0.05, 0.6
    scale, count = sigma**2 * spot * np.expm1(r) / (2 * r), np.arange(1, 400)
    weights = stats.poisson.pmf(count, spot * np.exp(r) / scale)
    tails = [stats.gamma.sf(strike, count + more, scale=scale) for more in (1, 0)]
    price = np.exp(-r) * weights @ (count * scale * tails[0] - strike * tails[1])
    assert script("local_volatility")["exact"](spot, strike, r, sigma) == pytest.approx(price)


@pytest.mark.parametrize(("name", "tolerance"), [("local_volatility", 0.02), ("nested", 0.01)])
def test_the_sum_of_the_levels_tends_to_the_true_value(name, tolerance):
    row = sweep.integrate(name, tolerance=tolerance).iloc[0]
    (limit,) = next(iter(load(name).models.values())).parameters["limit"].values()
    assert row.converged and abs(row.estimate - limit) < 1.5 * tolerance


def test_the_symmetries_of_darcy_flow():
    darcy, z = script("darcy"), np.random.default_rng(0).normal(size=15)
    modes = darcy["_modes"](15, 2.5, 8).reshape(15, 8, 8)

    def flow(change, level):
        """Through the medium whose logarithm is so changed."""
        wanted = change(np.tensordot(z, modes, 1)).ravel()
        return darcy["flow"](np.linalg.lstsq(modes.reshape(15, -1).T, wanted)[0], 0.5, 2.5, level)

    gaps = [
        flow(np.asarray, level)["log_outflow"] + flow(lambda a: -a.T, level)["log_outflow"]
        for level in (1, 2, 3)
    ]
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx([4, 4], rel=0.15)
    pressures = flow(np.asarray, 0)["pressure"] + flow(np.flip, 0)["pressure"][::-1]
    np.testing.assert_allclose(pressures, 1)


@pytest.mark.slow
def test_darcy_flow_on_levels_agrees_with_one_mesh():
    tolerance = {"outflow": 0.05, "log_outflow": 0.02, "pressure": 0.01}
    levels, mesh = (
        sweep.integrate(name, tolerance=tolerance, max_seconds=300)
        for name in ("darcy_levels", "darcy_field")
    )
    assert levels.converged.all() and mesh.converged.all() and abs(levels.estimate[1]) < 0.03
    assert np.sqrt(np.mean((levels.field[2] - mesh.field[2]) ** 2)) < 0.02


@pytest.mark.slow
def test_antithetic_levels_telescope_and_gain_half_an_order(tmp_path, cli):
    text = cli("example", "nested").out.replace("repetitions = 32", "repetitions = 8")
    (path := tmp_path / "x.toml").write_text(text)
    found = rows(cli, run_here(path, tmp_path / "s.zarr"), "levels")
    assert found[0]["beta"] == pytest.approx(1.5, abs=0.25)
    assert all(row["mismatch"] < 1 for row in found if row["level"])


def test_the_tutorial_is_short():
    tutorial = re.search(r"```python\n(.*?)```", (ROOT / "docs/levels.md").read_text(), re.S)
    assert len(tutorial[1].splitlines()) < 25
