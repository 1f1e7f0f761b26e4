import numpy as np
import pytest
import xarray as xr

import sweep
from tests.cases import ASIAN, HESTON
from tests.studies import assert_same_results, contents, rows, run_here, status, tiny, write


@pytest.fixture
def prune(cli, tmp_path):
    return lambda store, study, *words: cli(
        "prune", store, write(tmp_path / "w.toml", study), *words
    )


def test_a_mistaken_request_is_withdrawn(store, cli, prune):
    run_here(tiny(repetitions=100_000), store, share=2e-4, rng=np.random.default_rng(0))
    before, there = status(cli, store), rows(cli, store, "estimates")
    assert 48 < before["done"] < before["total"] == 1_200_000
    assert f"withdrew {1_200_000 - before['done']:,} missing" in prune(store, tiny()).err
    assert status(cli, store) == before | {"total": before["done"]}
    assert rows(cli, store, "estimates") == there and "stopped" not in cli("status", store).out
    assert xr.open_zarr(store).rep.max() == max(row["rep"] for row in there)


def test_what_was_never_begun_leaves_no_trace(store, tiny_store, cli, prune):
    more = {"methods": "cqmc", "n": 8, "model": {"h": HESTON, "asian": ASIAN | {"K": 1}}}
    run_here(tiny() | more, store, share=0)
    assert prune(store, tiny()).code == 0
    xr.testing.assert_equal(xr.open_zarr(store), xr.open_zarr(tiny_store))
    assert status(cli, store) == status(cli, tiny_store)
    assert "xi" not in xr.open_zarr(store, consolidated=False)


def test_kept_cells_keep_their_meaning_and_can_be_finished(store, cli, prune, tmp_path):
    own = {"methods": "own", "method": {"own": {"points": "halton", "rate": -0.9}}}
    other = tiny() | own | {"model": {"h": HESTON}}
    run_here(other, store, share=0.5)
    prune(store, tiny())
    counts = status(cli, store)
    assert (counts["done"], counts["total"], counts["references_total"]) == (54, 54, 2)
    with pytest.raises(sweep.WorkflowError, match="xi was"):
        run_here(other | {"model": {"h": HESTON | {"xi": 0.3}}}, store)
    merged = tmp_path / "merged.zarr"
    assert cli("merge", store, "--store", merged).code == 0
    assert status(cli, merged) == counts
    assert rows(cli, merged, "--method=own")[0]["theory_slope"] == -0.9
    fresh = run_here(other, run_here(tiny(), tmp_path / "fresh.zarr"))
    assert_same_results(run_here(other, merged), fresh)


def test_what_the_workflow_asks_for_stays_missing_and_nothing_is_added(store, cli, prune):
    run_here(tiny(repetitions=9), store, share=0)
    prune(store, tiny([85, 100, 115]), "--set", "repetitions=6")
    assert (status(cli, store)["done"], status(cli, store)["total"]) == (48, 72)


def test_a_users_values_under_withdrawn_labels_are_set_aside(store, prune):
    run_here(tiny([85]), store, share=0)
    xr.Dataset({"mine": ("K", [1.0, 2.0, 3.0])}).to_zarr(store, mode="a")
    assert "a-set-aside-1.zarr" in prune(store, tiny()).err
    assert xr.open_zarr(store).mine.values.tolist() == [2, 3]
    assert xr.open_zarr(store.with_name("a-set-aside-1.zarr")).mine.sel(K=85) == 1


@pytest.mark.parametrize(("study", "words"), [(tiny(seed=1), "seed was 0"), (tiny([1]), "nothing")])
def test_another_study_is_refused(store, prune, study, words):
    before, result = contents(store), prune(store, study)
    assert result.code == 2 and words in result.err and contents(store) == before
