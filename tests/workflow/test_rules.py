"""Lattices made for the problem, deterministic rules and medians, from a workflow to a verdict."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep import WorkflowError
from sweep.analysis.efficiency import gains
from sweep.analysis.results import Results
from sweep.methods.compose import compose
from sweep.points import cbc
from sweep.report.workflow_files import workflow_files
from sweep.store.reader import Store
from sweep.workflow.load import load
from sweep.workflow.rules import dimension_of_points, with_generators
from tests.cases import ASIAN, OPTIONS, assert_agree, mean_and_se, problem
from tests.points.drawing import draw
from tests.report.stores import PRICE, Law, make_store

FIBONACCI = [21, 34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181]
CBC = {"points": "lattice", "generating_vector": "cbc"}
POD = {"product": lambda j: j**-2, "order": math.factorial}
CUBE = {"type": "python", "domain": "cube", "d": 2, "exact": 1.0}
PERIODIC = CUBE | {"function": lambda u: (6 * u * (1 - u)).prod(axis=1)}


def fibonacci(n, dim):
    return [1, round(n * 0.6180339887498949)]


def fibonacci_points(n, dim, rng):
    return np.outer(np.arange(n), [1, round(n * 0.6180339887498949)]) % n / n


RULE = {"points": "lattice", "generating_vector": fibonacci, "randomize": False, "rate": -2}


def study(method, model=PERIODIC, **keys):
    tables = {"method": {"m": {"construction": "none"} | method}, "model": {"f": model}}
    return {"n": [64, 128], "repetitions": 4, "methods": ["m"]} | tables | keys


def recorded(store):
    known = json.loads(sweep.open_results(store).attrs["workflow"])["method"]["m"]
    return {name.split(" ", 1)[1]: z for name, z in known["known_generators"].items()}


def summary(store):
    return next(s for s in Results.read(Store(store)).summaries if s.cell.method == "m")


@pytest.mark.parametrize("n", [251, 256])
@pytest.mark.parametrize(
    "keys",
    [
        CBC,
        CBC | {"weights": [1, 0.5], "tent": True, "importance": "odis"},
        CBC | {"weights": POD, "preintegration": "first"},
        CBC | {"generating_vector": fibonacci, "importance": "student_t"},
    ],
)
def test_made_lattices_are_unbiased(keys, n):
    table = ASIAN | {"d": 2, "K": 100}
    chain = with_generators(load(study(keys, table, n=n))).methods["m"]
    assert_agree(mean_and_se(problem(table), chain, n, 48), mean_and_se(problem(table), "cqmc_is"))


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("preintegration", ["none", "first", "active"])
def test_vectors_are_made_for_the_dimension_that_is_used(name, preintegration):
    table = OPTIONS[name] | {"d": 3}
    chain = load(study(CBC | {"preintegration": preintegration}, table)).methods["m"]
    assert dimension_of_points(problem(table), chain) == compose(problem(table), chain).dimension


def test_a_vector_is_built_once_and_the_store_goes_on_with_it(run_sweep, tmp_path, cli):
    log = tmp_path / "calls"

    def fickle(n, dim):
        with log.open("a") as file:
            print(n, dim, file=file)
        return [1, 2 * len(log.read_text().splitlines()) + 17]

    method = CBC | {"generating_vector": fickle}
    store = run_sweep(study(method))
    run_sweep(study(method, n=[64, 128, 256], repetitions=8), store)
    assert log.read_text().splitlines() == ["64 2", "128 2", "256 2"]
    assert recorded(store) == {
        "n=64 dim=2": [1, 19],
        "n=128 dim=2": [1, 21],
        "n=256 dim=2": [1, 23],
    }
    fixed = run_sweep(study(CBC | {"generating_vector": [1, 19]}, n=64, repetitions=8))
    ours, theirs = (sweep.open_results(s).estimate.sel(n=64) for s in (store, fixed))
    assert (ours == theirs).all()


def test_recorded_vectors_outlast_a_change_in_the_construction(run_sweep, monkeypatch):
    workflow = study(CBC | {"weights": {"product": [1, 0.5, 0.2], "order": [1, 2, 6]}})
    with monkeypatch.context() as patch:
        patch.setattr(cbc, "build", lambda *arguments: (1, 3))
        store = run_sweep(workflow)
    run_sweep(workflow | {"model": {"f": PERIODIC | {"d": [2, 3]}}}, store)
    assert [(z[:2], len(z)) for z in recorded(store).values()] == [([1, 3], 3)] * 2
    assert "generating_vector=cbc,weights=POD" in sweep.open_results(store).chain.values.flat[0]


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        ({}, PERIODIC | {"costly": True}),
        ({"rank": "auto"}, ASIAN | {"d": 3, "K": 100}),
        ({}, ASIAN | {"d": 3, "K": 100, "output": "gamma"}),
    ],
)
def test_the_recorded_vector_serves_where_a_problem_changes_the_chain(keys, model, monkeypatch):
    workflow = with_generators(load(study({}, model) | {"method": {"m": CBC | keys}}))
    monkeypatch.setattr(cbc, "build", None)
    chain = workflow.chain_of("m", workflow.models["f"])
    for own in (chain, compose(problem(model), chain).chain):
        assert len(own.settings_of("points")["generating_vector"].vector(64, 2)) == 2


def test_methods_with_one_function_share_its_vectors():
    def drawn(n, dim):
        return np.random.default_rng().integers(1, n, dim)

    keys = CBC | {"generating_vector": drawn, "vary": {"tent": [False, True]}}
    first, second = with_generators(load(study(keys, n=2**20))).methods.values()
    assert first.attachments["known_generators"] == second.attachments["known_generators"]


def test_a_rule_on_a_costly_model_need_not_name_its_construction(run_sweep):
    workflow = study({}, PERIODIC | {"costly": True}, n=FIBONACCI[:4]) | {"method": {"m": RULE}}
    assert summary(run_sweep(workflow)).curve.slope < -1.5


def test_a_median_without_replicates_earns_a_warning():
    assert "set replicates too" in load(study({"combine": "median"})).warnings[0]
    assert not load(study({"combine": "median", "vary": {"replicates": [1, 3]}})).warnings


def test_a_reports_vectors_are_dropped_when_its_weights_are_edited(tmp_path):
    store = make_store(tmp_path / "s.zarr", study(CBC | {"weights": [1, 1, 1]}, ASIAN | {"d": 3}))
    table = tomllib.loads(workflow_files(store.manifest)["workflow.toml"])
    known = table["method"]["m"]["known_generators"]
    known |= {name: [1, 3, 5] for name in known}

    def vector():
        chain = with_generators(load(table)).methods["m"]
        return tuple(chain.settings_of("points")["generating_vector"].vector(64, 3))

    assert vector() == (1, 3, 5)
    table["method"]["m"]["weights"] = [1.0, 0.5, 0.1]
    assert vector() == cbc.build(64, (1.0, 0.5, 0.1))


def test_a_store_refuses_changed_weights(tmp_path):
    make_store(tmp_path / "s.zarr", study(CBC | {"weights": POD}))
    with pytest.raises(WorkflowError, match=r"method\.m\.weights\.product: its code has changed"):
        make_store(tmp_path / "s.zarr", study(CBC | {"weights": POD | {"product": lambda j: 1}}))


def test_the_plain_forms_are_the_textbook_ones():
    for name in ("sobol", "sobol_owen", "sobol_shift"):
        expected = stats.qmc.Sobol(5, scramble=False).random(128)
        found = draw(name, 5, 128, randomize=False).T.round(12)
        assert sorted(found.tolist()) == sorted(expected.tolist())
    expected = stats.qmc.Halton(5, scramble=False).random(100)
    assert abs(draw("halton", 5, 100, randomize=False).T - expected).max() < 1e-15
    expected = np.outer([1, 182667], np.arange(128)) % 128 / 128
    for keys in ({}, {"generating_vector": [1, 182667]}):
        found = draw("lattice", 2, 128, randomize=False, **keys).T.round(12)
        assert sorted(found.tolist()) == expected.T.tolist()


@pytest.mark.parametrize(
    "method", [RULE, {"points": fibonacci_points, "randomize": False, "rate": -2}]
)
def test_a_fibonacci_rule_is_computed_once_and_gets_a_verdict(run_sweep, method, cli):
    workflow = study(method | {"rate": -1.8}, n=FIBONACCI, methods=["m", "mc"])
    store = run_sweep(workflow)
    ds = sweep.open_results(store).sel(method_name="m").squeeze()
    errors = [abs(PERIODIC["function"](fibonacci_points(n, 2, None)).mean() - 1) for n in FIBONACCI]
    line = stats.linregress(np.log(FIBONACCI), np.log(errors))
    assert ds.rmse.values == pytest.approx(errors, rel=1e-6)
    assert ds.estimate.count() == len(FIBONACCI)
    assert ds.slope == pytest.approx(line.slope) and -2.1 < ds.slope < -1.75
    assert ds.slope_high - ds.slope == pytest.approx(stats.t.ppf(0.975, 10) * line.stderr, rel=1e-3)
    assert ds.verdict == "meets" and not ds.reference_suspect and not summary(store).notes()
    counts = Store(store).counts()
    assert counts.done == counts.total == load(workflow).estimates == 5 * len(FIBONACCI)
    assert gains(Results.read(Store(store)))[0].same_n > 100
    assert cli("report", store, "--output", store.with_suffix(".report")).code == 0
    page = (store.with_suffix(".report") / "index.html").read_text()
    assert "Nothing is scrambled or shifted" in page and "ask for more repetitions" not in page


def test_a_rule_that_is_not_declared_is_judged_as_one(run_sweep):
    found = summary(run_sweep(study({"points": fibonacci_points}, n=FIBONACCI)))
    assert found.verdict == "meets" and not found.reference_suspect
    assert ["randomize = false" in note for note in found.notes()] == [True]


@pytest.mark.parametrize(
    ("methods", "bias", "verdict", "note"),
    [
        (["m"], 0.0, "inconclusive", "add a randomised method to tell which"),
        (["m", "qmc"], 0.0, "slower", None),
        (["m", "qmc"], 1.0, "inconclusive", None),
    ],
)
def test_a_rule_that_settles_elsewhere_accuses_no_one(tmp_path, methods, bias, verdict, note):
    def law(cell):
        return Law(bias=1.0 if cell.method == "m" else bias)

    workflow = study(RULE, n="2^4..2^10", methods=methods, repetitions=16)
    found = summary(make_store(tmp_path / "s.zarr", workflow, law).path)
    assert found.reference.value == PRICE and found.reference_suspect == bias
    assert found.verdict == verdict
    assert [note in text for text in found.notes()] == [True] * bool(note)


def test_under_spread_a_rule_has_no_error_and_says_so(run_sweep):
    model = {key: value for key, value in PERIODIC.items() if key != "exact"}
    store = run_sweep(study(RULE, model, methods=["m", "rqmc"], reference={"method": "spread"}))
    found, ds = summary(store), sweep.open_results(store)
    assert found.verdict == "inconclusive" and "has no spread" in " ".join(found.notes())
    assert ds.reference.item() == pytest.approx(ds.estimate.sel(method_name="rqmc", n=128).mean())


def test_a_gain_counts_the_points_of_every_replicate(tmp_path):
    workflow = study({"points": "random", "replicates": 16}, methods=["mc", "m"])
    store = make_store(
        tmp_path / "s", workflow, lambda c: Law(0.25 if c.method == "m" else 1, -0.5)
    )
    assert gains(Results.read(store))[0].same_n == pytest.approx(1)


def test_a_mean_of_replicates_is_unbiased_with_a_fraction_of_the_variance(run_sweep):
    method = {"points": "random", "vary": {"replicates": [1, 9]}}
    ds = sweep.open_results(run_sweep(study(method, n=16, repetitions=200))).squeeze()
    expected = np.sqrt((1.2**2 - 1) / 16 / np.array([1, 9]))
    assert ds.rmse.values == pytest.approx(expected, rel=5.5 / np.sqrt(400))
    assert (abs(ds.estimate.mean("rep") - 1) < 5.5 * expected / np.sqrt(200)).all()


def test_the_median_of_eleven_scrambles_beats_their_mean(run_sweep):
    model = CUBE | {"d": 1, "function": lambda u: u[:, 0] * np.exp(u[:, 0])}
    method = {"replicates": 11, "rate": -2.3, "vary": {"combine": ["mean", "median"]}}
    ds = sweep.open_results(run_sweep(study(method, model, n="2^4..2^11", repetitions=24)))
    mean, median = ds.slope.values.ravel()
    assert median < -2.3 < mean and ds.verdict.values.flat[1] == "meets"
    assert not ds.reference_suspect.any()


def test_chain_shows_every_key_of_a_method_that_is_redefined_in_place(tmp_path):
    make_store(tmp_path / "s.zarr", study({}), lambda cell: None)
    keys = {"generating_vector": fibonacci, "tent": True, "replicates": 3, "combine": "median"}
    make_store(tmp_path / "s.zarr", study(CBC | keys))
    shown = sweep.open_results(tmp_path / "s.zarr").chain.item()
    assert "[tent=true,replicates=3,combine=median,generating_vector=fibonacci" in shown


def test_pruning_keeps_the_recorded_vectors(run_sweep, monkeypatch, cli, tmp_path):
    (path := tmp_path / "w.toml").write_text(
        'n = 64\nrepetitions = 2\nmethods = ["m"]\n'
        'method.m = {points = "lattice", generating_vector = "cbc"}\n'
        'model.g = {type = "growth", A = 0, B = 1, d = 2}'
    )
    with monkeypatch.context() as patch:
        patch.setattr(cbc, "build", lambda *arguments: (1, 3))
        store = run_sweep(tomllib.loads(path.read_text()) | {"n": [61, 64]})
    assert cli("prune", store, path).code == 0
    assert recorded(store) == {"n=61": [1, 3], "n=64": [1, 3]}


def test_the_keys_vary_and_are_in_the_help(cli):
    vary = {"replicates": [1, 3], "combine": ["mean", "median"], "weights": [[1, 1], POD]}
    assert len(set(load(study(CBC | {"vary": vary})).methods.values())) == 8
    assert load(study({"replicates": 1, "combine": "mean", "randomize": True})) == load(study({}))
    text = cli("run", "--help-methods").out
    for key in ("weights", "generating_matrices", "randomize", "replicates", "combine"):
        assert f"key {key}," in text


NORMAL = {"type": "python", "function": lambda z: z[:, 0] ** 2, "d": 2, "exact": 1}


@pytest.mark.parametrize(
    ("workflow", "message"),
    [
        (study(CBC, n=100), "a prime or a power of two; the nearest are 97 and 101"),
        (study(CBC, n=2**23), r"ends at n = 2\^22"),
        (study(CBC | {"weights": [1]}), "with these weights, have 1 coordinates"),
        (study(CBC | {"weights": [1, -1]}), "must be above 0"),
        (study(CBC | {"weights": 0.5}), "must be a list"),
        (study(CBC | {"weights": {"orders": [1]}}), "takes the keys product and order"),
        (study(CBC | {"weights": {"order": [1]}}), "give order 2 a weight"),
        (study(CBC | {"weights": lambda j: 1 / (j - 1)}), "called with 1, failed with ZeroDiv"),
        (study(CBC | {"weights": lambda j: math.nan}), "returned nan"),
        (study(CBC | {"weights": lambda: 1}), r"cannot be called as f\(j"),
        (study(CBC | {"generating_vector": lambda n, dim: [1]}), "must return 2 integers"),
        (study(CBC | {"generating_vector": lambda n, dim: [1, n / 3]}), "must be a whole number"),
        (
            study(CBC | {"generating_vector": lambda n, dim: {}[n]}),
            "n = 64 and dim = 2, raised Key",
        ),
        (study({"points": "random", "randomize": False}), "no form with randomize = false"),
        (study({"points": "latin_hypercube", "randomize": False}), "no form with randomize"),
        (study(RULE | {"replicates": 3}), "all replicates would be alike"),
        (study(RULE, NORMAL), "has no normal quantile"),
        (study(RULE | {"construction": "gpca"}), "has no normal quantile"),
        (study({"points": fibonacci_points, "randomize": False}, NORMAL), "no normal quantile"),
        (study({"points": lambda n, d, rng: rng.random((n, d)), "randomize": False}), "on `rng`"),
        (study(RULE, reference={"method": "m"}), "its error cannot be known"),
        (study({"replicates": 3, "combine": "median"}, reference={"method": "m"}), "is biased"),
        (study({"combine": "mode"}), "must be one of mean, median"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(workflow, message):
    with pytest.raises(WorkflowError, match=message):
        with_generators(load(workflow))


def test_a_rule_inside_the_cube_serves_a_function_of_normals(run_sweep):
    def midpoints(n, dim, rng):
        return fibonacci_points(n, dim, rng) + 0.5 / n

    found = summary(
        run_sweep(study({"points": midpoints, "randomize": False}, NORMAL, n=FIBONACCI))
    )
    assert found.verdict == "meets" and found.curve.rmse[-1] < 1e-3
