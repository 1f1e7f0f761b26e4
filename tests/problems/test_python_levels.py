"""The models that the key `levels` makes, and what their estimators sum."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr

import sweep
from sweep.base.errors import WorkflowError
from sweep.core.chain import BUILT_IN, Chain
from sweep.core.sample import Sample, standard_errors
from sweep.methods.best import estimator_for
from sweep.problems.python_sums import moments_in
from sweep.store.reader import Store
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Workflow
from sweep.workflow.vary import without_parts
from tests.studies import assert_same_results, run_here

STUDY = {"n": "2^3..2^9", "repetitions": 3, "methods": ["rqmc"]}


def doubling(level):
    return 2**level


def growth(z, level):
    """Its mean is exp(Σ 1/(2j²)), over its 2^level coordinates."""
    assert z.shape[-1] == 2**level
    return np.exp(z @ (1 / np.arange(1, 2**level + 1)))


def mean_of(level):
    return np.exp((0.5 / np.arange(1, 2**level + 1) ** 2).sum())


def both(z, level):
    value = growth(z, level)
    return {"a": value, "u": value[..., None] * [1.0, -2.0, 3.0]}


def paired(z, level):
    return both(z, level), both(z[..., : 2**level // 2], level - 1) if level else None


def study(**keys):
    model = {"type": "python", "function": growth, "levels": 3, "d": doubling} | keys
    return STUDY | {"model": {"pde": model}}


def estimator(label, chain, **keys):
    model = load(study(**keys), sweeping=False).models[label]
    return estimator_for(problem_of(model, 0.0, model.d[0]), chain)


def test_a_level_records_its_own_numbers_and_takes_the_n_that_it_can_afford():
    keys = {"function": both, "outputs": {"a": 1, "u": 3}, "cost": lambda level: 3 * 4**level}
    workflow = Workflow.from_record(load(study(**keys, exact=lambda: {"a": 2.5})).record())
    assert list(workflow.models)[2:5:2] == ["pde[level=2, output=a]", "pde[level=0, output=u]"]
    model = workflow.models[label := "pde[level=2, output=a]"]
    assert (model.level, model.d, model.cost) == (2, (4,), 60)
    assert model.parameters["level_d"] == {"fine": 4, "coarse": 2}
    assert model.parameters["limit"] == {"0": 2.5}
    assert [without_parts(label, model, (key,)) for key in ("level", "output")] == [
        "pde[output=a]",
        "pde[level=2]",
    ]
    largest = [workflow.sizes_of(model)[-1] for model in workflow.models.values()]
    assert largest[:4] == [512, 64, 64, 64]
    cheap = load(study())
    assert [cheap.sizes_of(model)[-1] for model in cheap.models.values()] == [512, 128, 64, 64]


@pytest.mark.parametrize(
    "keys",
    [
        {"function": both},
        {"function": both, "vectorized": False},
        {"function": paired, "coupled": True},
        {"function": paired, "coupled": True, "costly": True},
    ],
)
def test_the_moments_are_those_of_plain_numpy(keys):
    made = estimator("pde[level=2, output=a]", BUILT_IN["mc"], outputs={"a": 1, "u": 3}, **keys)
    z = np.random.default_rng(0).normal(size=(16, 4))
    found = made.reduction.finish(made.reduction.chunk(made.at(z.T)), 16)
    fine, coarse = both(z, 2), both(z[:, :2], 1)
    assert found[:4] == pytest.approx(
        (growth(z, 2) - growth(z[:, :2], 1)).mean() * np.array([1, 1, -2, 3])
    )
    for name, f in fine.items():
        c = coarse[name]
        one, other = (v @ [1, 4, 16] / 21 if name == "u" else v for v in (f, c))
        terms = [(f - c) ** 2, (f - c) ** 3, (f - c) ** 4, one, one**2, other, other**2]
        moments = moments_in(found, made.reduction.outputs, name)
        assert moments == pytest.approx([term.mean() for term in terms])


def shifted(z, level):
    return z[:, 0] - 2.0**-level


@pytest.mark.parametrize(
    ("keys", "chain", "truth"),
    [
        ({}, None, mean_of(2) - mean_of(1)),
        ({}, Chain(importance="odis"), mean_of(2) - mean_of(1)),
        (
            {"function": lambda z, level: np.ones(len(z)), "boundary": shifted},
            Chain(preintegration="first"),
            ndtr(0.5) - ndtr(0.25),
        ),
        (  # the evidence is exp(-m²/4) / √2 for the shift m, and the posterior mean is m/2
            {
                "function": None,
                "log_likelihood": lambda z, level: -(shifted(z, level) ** 2) / 2 - 900,
            },
            None,
            (0.25 - 0.0625) / 4,
        ),
        (
            {"function": shifted, "log_likelihood": lambda z, level: -(shifted(z, level) ** 2) / 2},
            Chain(importance="laplace"),
            0.25 - 0.125,
        ),
    ],
)
def test_a_level_estimates_its_correction(keys, chain, truth):
    given = {key: value for key, value in ({"function": growth} | keys).items() if value}
    workflow = STUDY | {"model": {"m": {"type": "python", "levels": 2, "d": doubling} | given}}
    model = load(workflow, sweeping=False).models["m[level=2]"]
    means = Sample(estimator_for(problem_of(model, 0.0, 4), chain), range(16)).means(256)
    assert abs(means.mean() - truth) < 5 * standard_errors(means) + 1e-9 < abs(truth) / 2


def test_a_plain_level_of_the_largest_dimension_forms_no_square_matrix():
    tracemalloc.start()
    made = estimator("pde[level=12]", None, levels=12)
    Sample(made, [0]).means(8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4096**2 / 2


def test_a_study_extends_to_more_levels_whose_points_are_independent(tmp_path):
    keys = {"function": lambda z, level: (level + 1) * z[:, 0], "d": 1, "exact": 0.0}
    run_here(study(**keys, levels=1), tmp_path / "a.zarr")
    assert_same_results(
        run_here(study(**keys), tmp_path / "a.zarr"), run_here(study(**keys), tmp_path / "b.zarr")
    )
    found = sweep.open_results(tmp_path / "a.zarr")
    assert found.level.values.tolist() == [0, 1, 2, 3]
    assert found.estimate.count(["K", "d", "method_name", "n", "rep"]).values.tolist() == [
        21,
        15,
        12,
        12,
    ]
    assert len(set(found.estimate.sel(n=8, rep=0).values.ravel().round(9))) == 4
    assert Store(tmp_path / "a.zarr").counts().total == 60


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"d": lambda level: 4 - level}, "falls from 4 at level 0 to 3 at level 1"),
        ({"d": lambda level: 1.5}, "must be a whole number"),
        ({"d": lambda: 2}, "must take the keyword `level` alone"),
        ({"d": [2, 4]}, "must be one number, or a function"),
        ({"levels": 13}, "set levels = 12"),
        ({"cost": lambda level: level}, "level=0, gave 0, which must be above 0"),
        ({"cost": 2}, "must be a function of `level`"),
        ({"params": {"level": 1}}, "rename yours"),
        ({"statistic": np.median}, "only means add up"),
        ({"coupled": True, "boundary": shifted}, "cannot be used with a `boundary`"),
    ],
)
def test_faults_of_a_table_are_named(keys, words):
    with pytest.raises(WorkflowError, match=words):
        load(study(**keys))


@pytest.mark.parametrize("keys", [{"d": doubling}, {"cost": doubling}, {"coupled": True}])
def test_the_keys_of_levels_need_levels(keys):
    with pytest.raises(WorkflowError, match="give `levels`"):
        load(STUDY | {"model": {"m": {"type": "python", "function": growth, "d": 1} | keys}})


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"replicates": 3, "combine": "median"}, "medians of corrections"),
        ({"points": "halton", "randomize": False}, "a rule has none"),
    ],
)
def test_methods_that_do_not_telescope_are_refused_once(method, words):
    with pytest.raises(WorkflowError, match=f"model pde: .*{words}") as refusal:
        load(study() | {"methods": ["own"], "method": {"own": method | {"construction": "none"}}})
    assert str(refusal.value).count(words) == 1
