"""Stores that earlier releases wrote, and the witness of today's format."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.store.manifest import FORMAT_VERSION
from sweep.store.reader import Store
from sweep.workflow.load import load
from tests.cases import ASIAN, ROOT
from tests.store.witness import BEST
from tests.studies import (
    EXTENDED,
    SMALL,
    contents,
    forget,
    rows,
    run_here,
    status,
    tiny,
    unzipped,
    write,
)

NOTE = "a newer `best` exists"


@pytest.fixture
def old(tmp_path):
    return unzipped("format-1", tmp_path)


def assert_as_release_1_extended_it(path):
    ours, theirs = Store(path), Store(ROOT / "tests/store/format-1-extended.zip")
    for cell in theirs.layout.wanted:
        np.testing.assert_allclose(ours.estimates(cell), theirs.estimates(cell), rtol=1e-7)
        one, other = (store.ledger.get("reference", cell.problem) for store in (ours, theirs))
        assert one.keys() == other.keys() and one["chain"] == other["chain"]
        np.testing.assert_allclose(one["estimates"], other["estimates"], rtol=1e-7)


def test_format_1_is_read_as_it_is(old, cli):
    before = contents(old)
    xr.testing.assert_identical(sweep.open_results(old), xr.open_zarr(old))
    assert status(cli, old)["done"] == 900 == len(rows(cli, old, "estimates"))
    assert {row["heavy_tails"] for row in rows(cli, old)} <= {0, 1}
    assert contents(old) == before


def test_reducing_it_adds_the_new_summaries(old, cli):
    before = xr.open_zarr(old).load()
    assert cli("reduce", old).code == 0
    after = xr.open_zarr(old).load()
    xr.testing.assert_allclose(after[list(before)], before, rtol=1e-9)
    assert (after.format_version, after.best_version, after.median_slope.count()) == (3, 1, 15)


def test_it_extends_as_its_release_would_have_and_says_so_once(old, run_sweep, capsys):
    run_sweep(SMALL | {"repetitions": 13}, old)
    assert_as_release_1_extended_it(run_sweep(EXTENDED, old))
    assert capsys.readouterr().err.count(NOTE) == 1


def test_also_where_its_ledger_has_lost_the_chains(old):
    forget(old, '"preparation"')
    assert_as_release_1_extended_it(run_here(EXTENDED, old))


def test_a_new_store_has_the_newest_best_and_no_note(tmp_path, capsys):
    store = Store(run_here(tiny([100], methods="best", reference={}), tmp_path / "a.zarr"))
    (reference,) = store.ledger.entries["reference"].values()
    assert store.manifest.best_version == reference["best"] == 3
    assert NOTE not in capsys.readouterr().err


class TestWitnesses:
    """tests/store/witness.py says what each has been through."""

    @pytest.fixture(params=range(2, FORMAT_VERSION + 1))
    def witness(self, request, tmp_path):
        return unzipped(f"format-{request.param}", tmp_path)

    def test_it_opens_whole(self, witness, cli, capsys):
        ours, plain = sweep.open_results(witness), xr.open_zarr(witness).load()
        # Format 2 recorded a promise for a user's function, which `open_results` withdraws.
        plain.covered.loc["python"] *= 0
        xr.testing.assert_equal(ours.reset_coords(), plain.reset_coords())
        assert not capsys.readouterr().err
        counts = status(cli, witness)
        assert (counts["done"], counts["total"], counts["damaged_chunks"]) == (1030, 1030, 0)
        (witness / "_sweep/seals").write_text("")  # each chunk has its own seal too
        assert status(cli, witness) == counts

    def test_it_grows(self, witness, tmp_path):
        before, study = xr.open_zarr(witness).load(), tiny([85, 100, 115], repetitions=13)
        fresh, grown = (xr.open_zarr(run_here(study, p)) for p in (tmp_path / "a.zarr", witness))
        xr.testing.assert_equal(grown.mine.sel(K=before.K), before.mine)
        assert grown.estimate.count() == 1030 - 48 + 234
        np.testing.assert_allclose(*xr.align(grown.estimate, fresh.estimate), rtol=1e-7)

    def test_its_recorded_chains_give_the_same_estimates_again(self, witness):
        """If this fails, a step has changed, and its version must rise."""
        before, store = xr.open_zarr(witness).estimate.load(), Store(witness)
        assert {store.best_of(cell) for cell in load(BEST).cells()} == {
            1,
            store.manifest.best_version,
        }
        assert store.manifest.best_version > 1
        for cell in load(BEST).cells():
            (witness / "estimate" / ".".join(map(str, store.chunk_indices(cell)[0]))).unlink()
        after = xr.open_zarr(run_here(BEST, witness)).estimate
        part = {"n": [16, 32, 64], "rep": range(4)}
        np.testing.assert_allclose(after.sel(part), before.sel(part), rtol=1e-7)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
class TestWitnessesOfFunctions:
    """Each archive has a user's files and workflow beside the store. They land in a new folder."""

    def test_the_unchanged_functions_extend_it(self, version, tmp_path, run_sweep):
        store = unzipped(f"format-{version}-function", tmp_path)
        before = xr.open_zarr(store).load()
        assert before.format_version == version
        for chunk in store.glob("estimate/0.1.*"):  # these must come out as they were
            chunk.unlink()
        study = tomllib.loads((tmp_path / "study.toml").read_text()) | {"repetitions": 5}
        after = xr.open_zarr(run_sweep(write(tmp_path / "study.toml", study), store)).load()
        assert after.estimate.count() == before.estimate.count() * 5 / 4
        np.testing.assert_allclose(after.estimate.sel(rep=before.rep), before.estimate, rtol=1e-9)
        np.testing.assert_array_equal(after.reference, before.reference)

    def test_an_edited_one_is_refused(self, version, tmp_path, cli):
        store, file = unzipped(f"format-{version}-function", tmp_path), tmp_path / "model.py"
        file.write_text(file.read_text().replace("np.cos", "np.sin"))
        before, result = contents(store), cli("run", tmp_path / "study.toml", "--store", store)
        assert result.code == 2 and "code has changed" in result.err and contents(store) == before


def test_more_than_31_sizes_that_are_not_powers_of_two(tmp_path):
    study = tiny([100], methods="mc", n=list(range(10, 50)))
    grown = run_here(study, run_here(study | {"n": [11, 13, 24]}, tmp_path / "a.zarr", share=0.5))
    fresh = xr.open_zarr(run_here(study, tmp_path / "b.zarr")).load()
    assert fresh.estimate.count() == 160 and fresh.rmse.count() == 40
    xr.testing.assert_equal(xr.open_zarr(grown).estimate, fresh.estimate)


def test_labels_and_rates_change_without_computing(store, capsys):
    model = {"asian": ASIAN | {"K": [100, 115], "d": 2, "label": "Asian call"}}
    run_here(tiny(model=model, method={"qmc": {"rate": -1.5, "label": "Sobol'"}}), store)
    assert "48 of 48" in capsys.readouterr().err
    layout = Store(store).layout
    assert (layout.models["asian"].label, layout.labels) == ("Asian call", {"qmc": "Sobol'"})
    assert (xr.open_zarr(store).theory_slope.sel(method_name="qmc") == -1.5).all()
