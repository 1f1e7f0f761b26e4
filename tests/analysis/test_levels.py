"""Studies with levels: their moments, tables and figures."""

import itertools
import math

import numpy as np
import pytest

import sweep
from sweep.analysis.complexity import complexity
from sweep.analysis.levels import hierarchies
from sweep.store.layout import OF_LEVELS
from sweep.store.ledger import Ledger
from sweep.workflow.study import Cell
from tests.multilevel import level_and_one, option, power_of_two, resistance, study
from tests.studies import assert_same_results, rows, run_here


def gaussian(z, level):
    """The correction at level l has the mean -3/4^l, the variance 1/8^l, and the kurtosis 3."""
    return 0.25**level + z @ 8.0 ** (-np.arange(level + 1) / 2)


def column(records, name, method="plain"):
    return np.array([row[name] for row in records if row["method"] == method], dtype=float)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    workflow = study(gaussian, levels=5, d=level_and_one, exact=0, n="2^3..2^10")
    return run_here(workflow, tmp_path_factory.mktemp("levels") / "known.zarr")


def test_the_table_has_each_corrections_moments_and_their_rates(known, cli):
    found, level = rows(cli, known, "levels"), np.arange(6)
    assert [(row["model"], row["level"]) for row in found[:6]] == [("m", k) for k in level]
    assert list(column(found, "cost")) == [1, 3, 6, 12, 24, 48]
    truth = np.where(level, -3 * 0.25**level, 1)
    assert (abs(column(found, "mean") - truth) < 6 * column(found, "mean_se")).all()
    np.testing.assert_allclose(column(found, "variance"), 8.0**-level, rtol=0.1)
    np.testing.assert_allclose(column(found, "kurtosis"), 3, rtol=0.25)
    for name, rate in {"alpha": 2, "beta": 3, "gamma": 1}.items():
        low, value, high = (column(found, name + end)[0] for end in ("_low", "", "_high"))
        assert low <= value <= high and abs(value - rate) <= 3 * (high - value) < 0.4
    assert rows(cli, known, "levels", "--model=m[level=2]", "--method=mc") == [found[2]]


def test_an_allocation_meets_its_tolerance(known, cli):
    found = [row for row in rows(cli, known, "complexity") if row["method"] == "mc"]
    assert len(found) > 5
    for row in found:
        level = np.arange(len(row["n"]))
        assert row["cost"] == np.where(level, 1.5 * 2.0**level, 1) @ row["n"]
        error = math.sqrt(0.25 ** (2 * level[-1]) + (8.0**-level / row["n"]).sum())
        assert 0.4 * row["tolerance"] < error < 1.5 * row["tolerance"]
    assert found[-1]["single_level_cost"] > found[-1]["cost"]


def test_the_allocation_is_the_cheapest_of_all():
    n, blank = 2 ** np.arange(2, 8), dict.fromkeys(OF_LEVELS, math.nan)
    variances, costs = [9.0, 1.0, 0.3, 0.02], [1.0, 3.0, 7.0, 20.0]
    cells = [
        (
            Cell(f"m[level={k}]", 0, 1, "mc"),
            k,
            blank
            | {"correction_mean": 0.3 * 0.5**k, "correction_se": 1e-9, "replicates": 1}
            | {"correction_cost": costs[k], "rmse": np.sqrt(variances[k] / n) / n**0.25}
            | {"fine_rmse": n * math.nan},
        )
        for k in range(4)
    ]
    every = [own for k in range(4) for own in itertools.product(n, repeat=k + 1)]
    allocations = complexity(hierarchies(n, cells)[0]).allocations
    assert len(allocations) > 5
    for found in allocations:
        least = min(
            np.dot(own, costs[: len(own)])
            for own in every
            if (0.6 * 0.5 ** len(own)) ** 2 + np.power(own, -1.5) @ variances[: len(own)]
            <= found.tolerance**2
        )
        assert found.cost == least


def test_latex(known, cli):
    text = cli("query", known, "levels", "--format=latex").out
    assert r"$\alpha$ & $\beta$ & $\gamma$" in text and "m & plain & $2.0" in text.replace(
        "1.9", "2.0"
    )


def test_the_figures_draw_the_tables(known, cli):
    ds = sweep.open_results(known)

    def drawn(axes):
        return next(line.get_ydata() for line in axes.lines if line.get_label() == "plain")

    found, figure = rows(cli, known, "levels"), sweep.plot(ds, x="level")
    for axes, name in zip(figure.axes, ["mean", "variance", "kurtosis"], strict=False):
        np.testing.assert_array_equal(drawn(axes), abs(column(found, name))[1:])
    assert len(figure.axes) == 5 and len(figure.axes[4].lines) == 6 + 2
    costs = column(rows(cli, known, "complexity"), "cost")
    for selection in (ds, ds.sel(method_name="plain", K=0)):
        np.testing.assert_array_equal(drawn(sweep.plot(selection, "m", x="cost").axes[0]), costs)
    assert (
        sweep.plot(ds.isel(model=0, n=0), x="cost").axes
        and sweep.plot(ds.isel(n=0), x="level").axes
    )


def test_a_study_without_levels_has_none_of_this(small_store, cli):
    ds = sweep.open_results(small_store)
    assert not OF_LEVELS.keys() & ds.keys()
    with pytest.raises(sweep.WorkflowError, match="has no levels"):
        sweep.plot(ds, x="level")
    assert "has no model with levels" in cli("query", small_store, "complexity").err


def test_interrupted_extended_or_merged_it_has_the_same_bits(tmp_path, cli):
    def small(**keys):
        return study(
            gaussian, **{"levels": 3, "d": level_and_one, "n": "2^2..2^6", "repetitions": 4} | keys
        )

    whole, grown = run_here(small(), tmp_path / "whole.zarr"), tmp_path / "grown.zarr"
    run_here(small(levels=1, repetitions=3, n="2^2..2^4"), grown)
    run_here(small(), grown, share=0.5, rng=np.random.default_rng(0))
    run_here(small(), grown)
    halves = [small(n="2^2..2^5"), small(n="2^3..2^6", levels=0)]
    parts = [run_here(own, tmp_path / f"{k}.zarr") for k, own in enumerate(halves)]
    assert cli("merge", *parts[::-1], "--store", merged := tmp_path / "merged.zarr").code == 0
    assert_same_results(whole, grown)
    for table in ("levels", "complexity"):
        assert rows(cli, whole, table) == rows(cli, grown, table) == rows(cli, merged, table) != []


def test_the_ledger_appends_only_the_new_moments(tmp_path):
    ledger, cell, path = Ledger(), Cell("m", 0.0, 1, "mc"), tmp_path / "ledger"
    for k in range(50):
        ledger.extend("moments", cell, {f"8:{k}": [k]})
        ledger.save(path)
    assert path.stat().st_size < 50 * 100 and Ledger(path.read_bytes()).entries == ledger.entries
    ledger.extend("moments", cell, {"16:0": [0]})
    ledger.rewrite(path)
    assert len(Ledger(path.read_bytes()).get("moments", cell)) == 51


def paired(z, level, slip):
    return gaussian(z, level), gaussian(z[:, :level], level - 1) + slip * (level == 3)


@pytest.mark.parametrize("slip", [0, 0.3])
def test_levels_that_do_not_telescope_are_named(slip, tmp_path, cli, capsys):
    keys = {"coupled": True, "params": {"slip": slip}, "methods": ["plain"]}
    store = run_here(study(paired, levels=4, d=level_and_one, **keys), tmp_path / "s.zarr")
    for said in (capsys.readouterr().err, cli("query", store, "levels").err):
        assert said.count("do not telescope") == said.count("levels 2 and 3 do not") == bool(slip)
    assert bool(rows(cli, store, "complexity")) == (not slip)


@pytest.mark.parametrize(
    ("function", "warning"),
    [(gaussian, "and not to 1;"), (lambda z, level: z[:, 0] + level, "do not decay")],
)
def test_a_sum_that_misses_its_limit_is_reported(function, warning, tmp_path, capsys):
    workflow = study(function, levels=3, d=level_and_one, exact=1, methods=["plain"], n="2^4..2^6")
    run_here(workflow, tmp_path / "s.zarr")
    assert warning in capsys.readouterr().err


def both(z, level):
    value = gaussian(z, level)
    return {"a": value, "u": np.outer(value, [1, 7])}


def test_a_fields_levels_are_measured_in_its_norm(tmp_path, cli):
    workflow = study(both, levels=3, d=level_and_one, outputs={"a": 1, "u": 2}, methods=["plain"])
    store = run_here(workflow, tmp_path / "s.zarr")
    number, field = (rows(cli, store, "levels", f"--model=m[output={name}]") for name in "au")
    np.testing.assert_allclose(column(field, "mean"), 5 * abs(column(number, "mean")), rtol=0.01)
    np.testing.assert_allclose(
        column(field, "variance"), 25 * column(number, "variance"), rtol=0.01
    )
    assert sweep.plot(sweep.open_results(store), "m[output=u]", x="cost").axes[0].lines


def truncated(z, level):
    return resistance(z, 4, sigma=0.5, decay=1.5)


def test_one_mesh_with_a_growing_dimension(tmp_path, cli):
    """The terms beyond d have a variance like d^-2, and so has the bias of leaving them out."""
    workflow = study(truncated, levels=4, d=power_of_two, methods=["plain"], n="2^6..2^12")
    found = rows(cli, run_here(workflow, tmp_path / "s.zarr"), "levels")
    assert list(column(found, "d")) == [1, 2, 4, 8, 16] and 1.3 < found[0]["alpha"] < 2.3


@pytest.mark.slow
@pytest.mark.parametrize("milstein", [False, True])
def test_known_theory(milstein, tmp_path, cli):
    keys = {"params": {"milstein": milstein}, "n": "2^2..2^14", "repetitions": 12}
    store = run_here(study(option, levels=7, d=power_of_two, **keys), tmp_path / "s.zarr")
    for method in ("mc", "plain"):
        beta = column(rows(cli, store, "levels"), "beta", method)[0]
        assert beta == pytest.approx(1 + milstein, abs=0.2)
    if milstein:
        mc, sobol = (
            column(rows(cli, store, "complexity"), "exponent", m)[0] for m in ("mc", "plain")
        )
        assert mc == pytest.approx(2, abs=0.3) and sobol < 1.5


@pytest.mark.parametrize("lost", [b'"moments"', b'"8:2"', b""])
def test_moments_that_the_ledger_has_lost_are_missed_and_found_again(lost, tmp_path, cli):
    workflow = study(gaussian, levels=2, d=level_and_one, n="2^2..2^5", repetitions=4)
    store = run_here(workflow, tmp_path / "a.zarr")
    before, ledger = rows(cli, store, "levels"), store / "_sweep/ledger"
    assert "lost" not in cli("query", store, "levels").err
    lines = ledger.read_bytes().splitlines(keepends=True)
    ledger.write_bytes(b"".join(line for line in lines if lost not in line))
    if lost:
        assert "lost some of their moments" in cli("query", store, "levels").err
    run_here(workflow, store)
    assert rows(cli, store, "levels") == before
    assert "lost" not in cli("query", store, "levels").err
