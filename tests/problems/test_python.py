import numpy as np
import pytest
from scipy.stats import norm

import sweep
from sweep.core.chain import Chain
from sweep.methods.line_integral import line_integrals
from sweep.workflow.builtin import FOLDER
from tests.cases import assert_agree, estimates, mean_and_se, problem

SOURCE = """
import numpy as np
SCALE = 1.0

def g(z, K=0.0, rate=0.5):
    return np.exp(SCALE * rate * z.sum(axis=1))

def phi(z, K=0.0, rate=0.5):
    return z.sum(axis=1) - K
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return {"type": "python", "function": f"{tmp_path}/mine.py:g", "d": 4}


@pytest.mark.parametrize("preintegration", ["none", "first", "active"])
@pytest.mark.parametrize("importance", ["none", "odis"])
def test_a_cut_off_integrand_matches_its_closed_form(table, preintegration, importance):
    cut = problem(table, boundary=table["function"][:-1] + "phi", K=1, params={"rate": 0.25})
    chain = Chain(preintegration=preintegration, importance=importance)
    expected = np.exp(0.125) * norm.cdf(0.5 - 1 / 2)
    assert_agree(mean_and_se(cut, chain, n=256), (expected, 0), slack=1e-9)


def test_the_drift_by_numerical_derivatives_makes_an_exponential_exact(table):
    values = estimates(problem(table), Chain(importance="odis"), [128], 4)
    np.testing.assert_allclose(values, np.exp(0.5), rtol=1e-6)


def test_line_integrals_find_every_root():
    x = np.array([[0.0, 0.0, 0.0], [1.0, 2.5, 0.0]])
    outside = lambda z: z[0] ** 2 - z[1] ** 2  # noqa: E731
    values = line_integrals(lambda z: np.ones(z.shape[1]), outside, x, np.array([1.0, 0.0]))
    np.testing.assert_allclose(values, 2 * norm.sf(x[1]), rtol=1e-10)


def test_line_integrals_find_a_stretch_shorter_than_the_scans_step():
    narrow = lambda z: 0.01**2 - (z[0] - 1.1) ** 2  # noqa: E731
    (value,) = line_integrals(lambda z: z[0] ** 0, narrow, np.zeros((1, 1)), np.ones(1))
    assert value == pytest.approx(norm.cdf(1.11) - norm.cdf(1.09), rel=1e-9)


def test_line_integrals_follow_mass_past_the_scan():
    g, phi = lambda z: np.exp(9 * z[0] - 40.5), lambda z: z[0]
    assert line_integrals(g, phi, np.zeros((1, 1)), np.ones(1)) == pytest.approx([1], rel=1e-10)


def test_a_package_beside_the_file_is_part_of_the_function(table, tmp_path):
    (tmp_path / "constants").mkdir()
    (tmp_path / "constants/__init__.py").touch()
    (tmp_path / "mine.py").write_text(
        SOURCE.replace("SCALE = 1.0", "from constants.a import SCALE")
    )
    seen = []
    for scale in (0, 1):
        (tmp_path / "constants/a.py").write_text(f"SCALE = {scale}")
        mine = problem(table)
        seen.append((mine.parameters["code"], mine.integrand(Chain())(np.ones((4, 1)))[0]))
    assert seen[0][0] != seen[1][0] and [value for _, value in seen] == pytest.approx([1, np.e**2])


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("def g", "# a comment\n\n\ndef g", True),
        ("- K", "- 2 * K", True),
        ("SCALE = 1.0", "SCALE = 2.0", False),
        ("np.exp", "np.cos", False),
        ("def phi", "globals().update(SCALE=2)\ndef phi", False),
    ],
)
def test_only_a_change_of_meaning_changes_a_functions_identity(table, tmp_path, old, new, same):
    before = problem(table).parameters["code"]
    (tmp_path / "mine.py").write_text(SOURCE.replace(old, new))
    assert (problem(table).parameters["code"] == before) == same


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("{}/mine.py:gg", "did you mean g"),
        ("{}/other.py:g", "there is no file"),
        ("no_such_module:g", "cannot be imported"),
        ("mine", "module:name"),
    ],
)
def test_a_function_that_cannot_be_found_is_refused(table, tmp_path, function, cause):
    with pytest.raises(sweep.WorkflowError, match=cause):
        problem(table, function=function.format(tmp_path))


def test_the_logistic_example_matches_quadrature():
    params = {"observations": 40, "prior_scale": 1.0}
    function = f"{FOLDER}/logistic.py:likelihood"
    evidence = problem({"type": "python", "function": function, "params": params, "d": 2})
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    grid = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    expected = evidence.integrand(Chain())(grid) @ np.outer(weights, weights).ravel() / (2 * np.pi)
    for method in ("qmc", "best", Chain(importance="laplace")):
        assert_agree(mean_and_se(evidence, method, repetitions=64), (expected, 0), slack=1e-4)
