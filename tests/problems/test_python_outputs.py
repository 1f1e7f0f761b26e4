"""Studies of several outputs, of fields and of statistics, against plain NumPy."""

import json
import shutil
import tracemalloc
from collections import namedtuple

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr, ndtri

import sweep
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.core.sample import Sample
from sweep.methods.best import PLAIN
from sweep.methods.compose import compose
from sweep.runner import run as runner
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of
from tests.studies import results, rows, run_here, write

X = np.linspace(0.1, 1.0, 5)
SOURCE = """
import os
import numpy as np

X = np.linspace(0.1, 1.0, 5)

def a(z): return np.exp(z[..., 0] / 2)
def b(z): return z[..., 0] * z[..., 1] + z[..., 1] ** 2
def u(z): return np.exp(z[..., :1] * X / 2) + z[..., 1:]

def by_name(z):
    with open(os.environ.get("CALLS", os.devnull), "a") as log:
        log.write("." * len(np.atleast_2d(z)))
    return {"u": u(z), "b": b(z), "a": a(z)}

def columns(z): return np.column_stack([a(z), u(z), b(z)])
def exact(d): return {"a": np.exp(1 / 8), "u": np.exp(X**2 / 8)}
def mass(field): return np.sqrt(field**2 @ X)
"""
OUTPUTS = {"a": 1, "u": 5, "b": 1}
STUDY = {"n": "2^3..2^6", "repetitions": 6, "methods": ["mc", "rqmc"]}
STUDY |= {"reference": {"method": "rqmc", "n": 2**9, "repetitions": 4}}
NORMS = {
    "rms": lambda f: np.sqrt((f**2).mean("component", skipna=False)),
    "max": lambda f: abs(f).max("component", skipna=False),
    "mass": lambda f: np.sqrt((f**2 * X).sum("component", skipna=False)),
}


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    (path := tmp_path_factory.mktemp("code") / "pde.py").write_text(SOURCE)
    return path


@pytest.fixture
def study(code):
    def made(top=None, **keys):
        model = {"type": "python", "function": "by_name", "d": 2, "outputs": OUTPUTS} | keys
        for key in ("function", "exact", "norm"):
            if isinstance(model.get(key), str) and model[key] not in ("rms", "max"):
                model[key] = f"{code}:{model[key]}"
        model = {key: value for key, value in model.items() if value is not None}
        return STUDY | (top or {}) | {"model": {"pde": model}}

    return made


@pytest.fixture
def calls(tmp_path, monkeypatch):
    (log := tmp_path / "calls").touch()
    monkeypatch.setenv("CALLS", str(log))
    return lambda: log.stat().st_size


def assert_same_results(first, second):
    """How many points it takes to time a function depends on the clock."""
    xr.testing.assert_equal(*(results(store).drop_vars("evaluations") for store in (first, second)))


def field_of(store):
    return xr.open_zarr(store).sel(model="pde[output=u]").squeeze(["K", "d"]).load()


@pytest.mark.parametrize("keys", [{}, {"function": "columns"}, {"vectorized": False}])
def test_each_output_is_the_estimate_of_that_output_alone(study, tmp_path, keys):
    joint = results(run_here(study(**keys), tmp_path / "all.zarr"))
    assert joint.output.values.tolist() == ["a", "b", "u"]
    for name in "ab":
        alone = results(run_here(study(function=name, outputs=None), tmp_path / f"{name}.zarr"))
        assert "component" not in alone.dims and "field" not in alone
        own = joint.sel(model=f"pde[output={name}]")
        for variable in ("estimate", "reference", "slope"):
            assert np.array_equal(own[variable], alone[variable][0])
        assert own.field.isnull().all()


def test_one_evaluation_serves_them_all_and_none_is_made_twice(study, tmp_path, calls):
    costly = study({"reference": {}}, costly=True, exact="exact")
    found = results(run_here(costly, tmp_path / "a.zarr"))
    assert 2 * 6 * 64 <= (before := calls()) <= 2 * 6 * 64 + 4
    assert (found.evaluations == 6 * 64).all()
    assert found.reference_se.values.ravel()[[0, 2]].tolist() == [0, 0] < [found.reference_se[1]]
    run_here(costly | {"n": "2^3..2^7"}, tmp_path / "a.zarr")
    assert calls() - before == 2 * 6 * 64


@pytest.mark.parametrize("reference", ["exact", "simulated", "spread"])
def test_a_fields_errors_are_norms_and_the_norm_may_change(study, tmp_path, calls, reference):
    top = {"reference": {"method": "spread"}} if reference == "spread" else {}
    store, counts = tmp_path / "a.zarr", set()
    for name in ("mass", "max", "rms"):
        run_here(study(top, norm=name, exact="exact" if reference == "exact" else None), store)
        counts.add(calls())
        u, norm = field_of(store), NORMS[name]
        xr.testing.assert_allclose(u.estimate, norm(u.field), rtol=1e-13)
        xr.testing.assert_allclose(u.reference, norm(u.field_reference), rtol=1e-13)
        truth = xr.DataArray(np.exp(X**2 / 8), dims="component")
        assert norm(u.field_reference - truth) <= 6 * u.reference_se + 1e-15 < 0.5
        if reference != "spread":
            rmse = np.sqrt((norm(u.field - u.field_reference) ** 2).mean("rep"))
            xr.testing.assert_allclose(u.rmse, rmse, rtol=1e-12)
        elif name != "max":  # for a norm from an inner product, it is the sample's deviation
            squares = (norm(u.field - u.field.mean("rep")) ** 2).sum("rep")
            xr.testing.assert_allclose(u.rmse, np.sqrt(squares / 5), rtol=1e-12)
        assert u.slope.notnull().all() and not (u.reference_suspect == 1).any()
    assert len(counts) == 1
    xr.testing.assert_equal(sweep.open_results(store).load(), xr.open_zarr(store).load())


def test_a_field_has_a_verdict_and_a_wrong_reference_of_the_right_norm_is_caught(
    study, tmp_path, capsys
):
    top = {"n": "2^4..2^9", "repetitions": 40}
    u = field_of(run_here(study(top, exact="exact"), tmp_path / "a.zarr"))
    assert u.slope.values == pytest.approx([-0.5, -1.0], abs=0.15) and u.verdict[0] != "slower"
    reversed_ = {"u": np.exp(X[::-1] ** 2 / 8).tolist(), "a": np.exp(1 / 8)}
    u = field_of(run_here(study(top, exact=reversed_), tmp_path / "b.zarr"))
    assert u.reference_suspect == 1 and (u.verdict == "inconclusive").all()
    assert "from the reference in norm" in capsys.readouterr().err


@pytest.mark.parametrize("keys", [{"norm": "mass"}, {"statistic": np.median}])
def test_interrupted_and_extended_studies_have_the_same_bits(study, tmp_path, keys):
    whole = run_here(study(**keys), tmp_path / "whole.zarr")
    run_here(study({"n": "2^4..2^5", "repetitions": 3}, **keys), store := tmp_path / "a.zarr")
    run_here(study(**keys), store, share=0.5, rng=np.random.default_rng(0))
    run_here(study(**keys), store, rng=np.random.default_rng(1))
    assert_same_results(store, whole)


@pytest.mark.slow
def test_workers_give_the_same_bits_and_every_reader_takes_them(study, tmp_path, client, cli):
    workflow = study({"methods": ["rqmc", "qmc"]}, norm="mass")
    found = sweep.run(workflow, store := tmp_path / "a.zarr", client)
    assert_same_results(store, run_here(workflow, tmp_path / "b.zarr"))
    assert set(found.chain.values.ravel()) == {"cholesky+sobol", "gpca+sobol, fitted to a"}
    sweep.plot(found, model="pde[output=u]")
    assert cli("report", store, "--output", tmp_path / "report").code == 0
    again = load(json.loads(found.attrs["workflow"])).models
    assert {k: m.identity for k, m in again.items()} == {
        k: m.identity for k, m in load(workflow).models.items()
    }


@pytest.mark.parametrize("norm", ["max", "mass"])
def test_merging_and_pruning_run_no_code_and_keep_the_fields(study, code, tmp_path, cli, norm):
    parts = [study({"methods": [name]}, norm=norm) for name in ("mc", "rqmc")]
    stores = [run_here(part, tmp_path / f"{i}.zarr") for i, part in enumerate(parts)]
    whole = run_here(study(norm=norm), tmp_path / "whole.zarr")
    both = tmp_path / "both.zarr"
    assert cli("merge", *stores, "--store", both).code == 0
    assert_same_results(both, whole)
    run_here(study({"repetitions": 9}, norm=norm), both, share=0)
    assert cli("prune", both, write(tmp_path / "w.toml", study(norm=norm))).code == 0
    assert_same_results(both, whole)


def test_fields_that_a_function_has_not_measured_are_left_out(study, tmp_path, cli):
    top = {"reference": {"method": "spread"}}
    parts = [study(top | {"methods": [name]}, norm="mass") for name in ("mc", "rqmc")]
    stores = [run_here(part, tmp_path / f"{i}.zarr") for i, part in enumerate(parts)]
    merged = cli("merge", *stores, "--store", both := tmp_path / "both.zarr")
    assert "run the workflow again" in merged.err and field_of(both).rmse.isnull().all()
    run_here(study(top, norm="mass"), both)
    assert_same_results(both, run_here(study(top, norm="mass"), tmp_path / "whole.zarr"))
    run_here(study(top | {"methods": ["mc"]}), stores[0])
    assert "norm differs" in cli("merge", *stores, "--store", tmp_path / "c.zarr").err


def test_lost_fields_are_found_again_from_the_sums(study, tmp_path, calls):
    store = run_here(study(), tmp_path / "a.zarr")
    whole, before = shutil.copytree(store, tmp_path / "b.zarr"), calls()
    next((store / "field").glob("[0-9]*")).write_bytes(b"damaged")
    next((store / "_sweep/references").iterdir()).unlink()
    for _ in range(2):
        run_here(study(), store)
    assert_same_results(store, whole)
    assert calls() - before <= 4


def test_the_order_of_the_outputs_is_part_of_a_model(study, tmp_path):
    store = run_here(study(function="columns"), tmp_path / "a.zarr")
    with pytest.raises(WorkflowError, match="outputs was"):
        run_here(study(function="columns", outputs={"b": 1, "u": 5, "a": 1}), store)


def test_the_reference_serves_an_output_that_plain_points_never_meet(tmp_path):
    def both(z):
        return {"mean": z[:, 0] ** 2, "rare": z[:, 1] > 5, "none": np.zeros(len(z))}

    model = {"type": "python", "function": both, "d": 2, "outputs": ["mean", "rare", "none"]}
    workflow = {"n": "2^7..2^9", "repetitions": 8, "methods": ["best"], "model": {"m": model}}
    found = sweep.open_results(run_here(workflow, tmp_path / "a.zarr")).squeeze()
    truth = np.array([1, ndtr(-5)])
    assert (abs(found.reference[:2] - truth) < 6 * found.reference_se[:2]).all()
    assert (found.reference_se[:2] < 0.02 * truth).all()
    assert found.reference_suspect.values[:2].tolist() == [0, 0]
    assert str(found.chain.values[0]).endswith("fitted to every output")


def test_posterior_means_of_several_outputs_under_a_proposal(study, tmp_path):
    method = {"method": {"is": {"importance": "laplace"}}, "methods": ["is"], "n": [256]}
    workflow = study(method, log_likelihood=lambda z: z[:, 1] - 800)
    found = sweep.open_results(run_here(workflow, tmp_path / "a.zarr")).squeeze().mean("rep")
    assert found.estimate.values[[0, 2]] == pytest.approx([np.exp(1 / 8), 2], rel=0.02)
    assert found.field.values[1] == pytest.approx(np.exp(X**2 / 8) + 1, rel=0.02)


def test_a_statistic_replaces_the_mean_and_gets_the_keywords_that_it_names(tmp_path, cli):
    def quantile(values, p):
        assert values.ndim == 1
        return np.quantile(values, p)

    model = {"type": "python", "function": lambda z, p: z[:, 0], "d": 1, "statistic": quantile}
    model |= {"vary": {"params": {"p": [0.6, 0.9]}}, "exact": lambda d, p: ndtri(p)}
    workflow = STUDY | {"n": "2^6..2^10", "repetitions": 20, "model": {"m": model}}
    slopes = rows(cli, run_here(workflow, tmp_path / "a.zarr"), "slopes")
    assert [row["slope"] for row in slopes] == pytest.approx([-0.5, -1] * 2, abs=0.2)


def test_ishigamis_indices_are_the_known_ones():
    found = sweep.integrate("ishigami", 0.02)
    known = [0.3139, 0.4424, 0.0, 0.5576, 0.4424, 0.2437]
    assert found.converged.all() and found.estimate.tolist() == pytest.approx(known, abs=0.02)
    exact = [problem_of(model, 0.0, 6).exact() for model in load("ishigami").models.values()]
    assert exact == pytest.approx(known, abs=5e-5)


def test_a_large_field_is_summed_in_the_memory_of_a_few(study):
    size = 10**5
    (model,) = load(
        study(function=lambda z: z[:, :1] + np.arange(size), outputs={"u": size})
    ).models.values()
    sample = Sample(compose(problem_of(model, 0.0, 2), PLAIN), [0])
    sample.estimates(1)
    tracemalloc.start()
    (field,) = sample.estimates(512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(field - np.arange(size)).max() < 0.05 and peak < 100 * 8 * size


def test_a_statistic_that_raises_fails_its_cells_alone(study, tmp_path, client):
    def fussy(values):
        return 1 / (len(values) - 32)

    with pytest.raises(IncompleteSweep, match=r"statistic = .*ZeroDivisionError"):
        sweep.run(study(statistic=fussy), tmp_path / "a.zarr", client)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"outputs": {"a": 1, "u": 4}}, r"for u float64 of shape \(\d, 5\).*shape \(\d, 4\)"),
        ({"outputs": ["a", "flux"], "costly": True}, "returned no flux, only u, b, a"),
        ({"function": "columns", "outputs": ["a", "b"]}, "columns in the order of `outputs`"),
        ({"function": lambda z: z.T, "outputs": ["a", "b"]}, r"shape \(2, 3\)"),
        ({"function": lambda z: (z[:, 0], z[:, 1]), "outputs": ["a", "b"]}, "returned a tuple"),
        (
            {"function": lambda z, level: z[:, : level + 1], "outputs": ["a"], "levels": 1},
            "at level 1",
        ),
        (
            {"function": lambda z, level: z, "outputs": None, "levels": 1, "coupled": True},
            "the pair",
        ),
        ({"outputs": ["a", "a"]}, "has a twice"),
        ({"outputs": {"a": 0}}, "the size of a"),
        ({"outputs": ["a b"]}, "cannot be a name"),
        ({"exact": 1.0}, "give it by name"),
        ({"exact": {"c": 1.0}}, "none of the outputs"),
        ({"exact": {"u": [1.0, 2.0]}}, r"not finite numbers of shape \(5,\)"),
        ({"norm": 2}, 'must be "rms", "max"'),
        ({"norm": lambda field: field @ field}, "square root"),
        ({"norm": np.abs}, "must return one real number"),
        ({"statistic": lambda values: values.mean(axis=0)}, "must return one real number"),
        ({"statistic": lambda values: values[:, 7].mean()}, "IndexError"),
        ({"statistic": np.var, "log_likelihood": np.sum}, "equal weight"),
        ({"statistic": np.var, "top": {"methods": ["cqmc_is"]}}, "equal weight"),
        ({"boundary": np.sum, "top": {"methods": ["cqmc"]}}, "cannot be preintegrated"),
    ],
)
def test_faults_are_named_before_a_cluster_starts(study, tmp_path, keys, words):
    with pytest.raises(WorkflowError, match=words):
        runner.execute(load(study(**keys)), tmp_path / "a.zarr", launch=None)
    assert not (tmp_path / "a.zarr").exists()


def test_fields_that_would_not_fit_on_the_disk_are_refused(study, tmp_path, monkeypatch):
    store = run_here(study(outputs=OUTPUTS), tmp_path / "a.zarr")
    free = namedtuple("Usage", "free")(10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: free)
    with pytest.raises(WorkflowError, match=r"need about 2\.\d GB.*has 1\.0 GB free"):
        runner.execute(
            load(study(outputs={"u": 10**6, "v": 5 * 10**5})), store.with_name("b"), None
        )
