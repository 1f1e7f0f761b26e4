import pytest

from sweep.store.reader import Store
from tests.cases import HESTON
from tests.studies import SMALL, assert_same_results, contents


def test_parts_merge_into_the_whole(run_sweep, small_store, cli, tmp_path):
    asian, heston = ({"model": {label: table}} for label, table in SMALL["model"].items())
    halves = heston, asian | {"methods": ["mc", "best"]}, asian | {"methods": ["best", "cqmc_is"]}
    parts = [run_sweep(SMALL | half) for half in halves]
    before = list(map(contents, parts))
    assert cli("merge", *parts, "--store", tmp_path / "all.zarr").code == 0
    assert_same_results(tmp_path / "all.zarr", small_store)
    assert list(map(contents, parts)) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"model": {"heston": HESTON | {"xi": 0.3}}}, "model.heston.xi was 0.2, and is now 0.3"),
    ],
)
def test_other_settings_conflict(run_sweep, small_copy, cli, change, words):
    before = contents(small_copy)
    result = cli("merge", run_sweep(SMALL | change), "--store", small_copy)
    assert result.code == 2 and words in result.err and contents(small_copy) == before


def test_other_estimates_conflict(small_store, small_copy, cli, tmp_path):
    array, index = Store(small_copy).arrays["estimate"], (0, 1, 0, 0, 0, 0)
    array.write(index, array.read(index) + 1e-3)
    result = cli("merge", small_store, small_copy, "--store", tmp_path / "both.zarr")
    assert result.code == 2 and "asian, K=90, d=2, mc" in result.err
    assert not (tmp_path / "both.zarr").exists()
