"""The examples from the field: their true values by other means, and their runs."""

import functools
import runpy

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from sweep.workflow.builtin import FOLDER
from sweep.workflow.load import load
from tests.cases import problem

FAMILIES = ["oscillatory", "product_peak", "corner_peak", "gaussian", "continuous", "discontinuous"]


def script(name):
    return runpy.run_path(str(FOLDER / f"{name}.py"))


def product_rule(rules):
    nodes, weights = zip(*rules, strict=True)
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(nodes))
    return points, functools.reduce(np.multiply.outer, weights).ravel()


def hermite(d, count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return product_rule([(nodes, weights / weights.sum())] * d)


def legendre_split_at(cut):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    ends, lengths = np.array([[0], [cut]]), np.array([[cut], [1 - cut]])
    return (ends + lengths * (nodes + 1) / 2).ravel(), (lengths * weights / 2).ravel()


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("family", FAMILIES)
def test_genzs_integrals(family, d):
    genz = script("genz")
    u, weights = product_rule(map(legendre_split_at, genz["coefficients"](d, 5.0)[1]))
    expected = genz["function"](u, family, 5.0) @ weights
    assert genz["integral"](d, family, 5.0) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("d", [3, 9, 25])
def test_keisters_integral(d):
    keister = script("keister")

    def along_a_ray(r):
        return keister["function"](r * np.eye(1, d))[0] * stats.chi.pdf(r, d)

    assert keister["integral"](d) == pytest.approx(integrate.quad(along_a_ray, 0, 20)[0], rel=1e-11)


def test_the_posterior():
    posterior, counts = script("posterior"), [12, 5, 21, 9]

    def moment(count, power):
        def density(z):
            rate = np.exp(2 + z)
            return rate**power * stats.poisson.pmf(count, rate) * stats.norm.pdf(z)

        return integrate.fixed_quad(density, -8, 4, n=300)[0]

    masses, rates = np.array([[moment(count, power) for count in counts] for power in (0, 1)])
    assert posterior["log_evidence"](4, counts, 2.0) == pytest.approx(np.log(masses).sum(), 1e-11)
    assert posterior["mean_total_rate"](4, counts, 2.0) == pytest.approx(sum(rates / masses), 1e-11)


def test_diffusion_by_solving_the_finite_elements():
    diffusion, cells, (z, weights) = script("diffusion"), 16, hermite(3, 12)
    x = (np.arange(cells) + 0.5) / cells
    a = np.exp(sum(np.outer(z[:, j - 1], np.sin(j * np.pi * x)) / j**2 for j in (1, 2, 3)) / 2**0.5)
    slopes = cells * (np.eye(cells) - np.eye(cells, k=-1))  # in each cell, of each node's hat
    stiffness = slopes.T @ (a[:, :, None] * slopes) / cells
    ends = np.linalg.inv(stiffness)[:, -1] @ np.append(np.ones(cells - 1), 0.5) / cells
    np.testing.assert_allclose(diffusion["end_value"](z, 0.5, 2.0, cells), ends, rtol=1e-9)
    assert diffusion["mean"](3, 0.5, 2.0, cells) == pytest.approx(ends @ weights, rel=1e-10)


def test_the_affine_mean_by_a_product_rule():
    affine, (y, weights) = script("affine"), product_rule([legendre_split_at(0.5)] * 3)
    expected = affine["end_value"](y, 1.0, 2.0, 8) @ weights
    assert affine["mean"](3, 1.0, 2.0, 8) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_a_lattice_made_for_the_affine_problem_has_a_slope_near_minus_one(run_sweep):
    ds = sweep.open_results(run_sweep("affine")).sel(method_name="cbc").squeeze()
    assert ds.slope < -0.95 and ds.verdict == "meets" and not ds.biased.any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["genz", "keister", "posterior", "diffusion"])
def test_a_saved_example_runs_to_its_true_value(name, cli, run_sweep, tmp_path):
    (path := tmp_path / "x.toml").write_text(cli("example", name).out)
    ds = sweep.open_results(run_sweep(path))
    errors = (ds.estimate - ds.reference).isel(n=-1)
    t = errors.mean("rep") / errors.std("rep", ddof=1) * ds.rep.size**0.5
    assert np.isfinite(t).all() and (abs(t) < 5.5).all() and (ds.reference_se == 0).all()


@pytest.mark.parametrize("name", ["genz", "logistic", "own_steps"])
def test_a_saved_example_says_once_that_it_uses_the_built_in_script(name, cli, capsys, tmp_path):
    (path := tmp_path / "x.toml").write_text(cli("example", name).out)
    load(path)
    assert capsys.readouterr().err.count(f"`sweep example {name}.py`") == 1


def test_a_script_beside_the_workflow_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"type": "python", "function": "keister.py:function", "d": 2}
    with pytest.raises(sweep.WorkflowError, match="there is no file"):
        problem(table, exact="keister.py:mine")
    (tmp_path / "keister.py").write_text("function = abs\nintegral = lambda d: 7\n")
    assert problem(table, exact="keister.py:integral").exact() == 7
