import pytest

from sweep.store.reader import Store
from tests.cases import ASIAN, HESTON
from tests.studies import SMALL, assert_same_results, contents, forget, rows, run_here, unzipped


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


class TestVersionsOfBest:
    """The store of format 1 has version 1, at strikes 90 and 110."""

    @pytest.fixture
    def old(self, tmp_path):
        return unzipped("format-1", tmp_path)

    @staticmethod
    def study(K, **keys):
        return SMALL | {"methods": "best", "model": {"asian": ASIAN | {"K": K, "d": 4}}} | keys

    @pytest.mark.parametrize("lost", [False, True], ids=["recorded", "with its chain lost"])
    def test_they_never_share_a_cell(self, old, cli, tmp_path, lost):
        new = run_here(self.study(90, n=16), tmp_path / "new.zarr")  # no estimate overlaps
        if lost:
            forget(old, '"preparation"')
        result = cli("merge", old, new, "--store", tmp_path / "both.zarr")
        assert result.code == 2 and "asian, K=90, d=4, best" in result.err

    def test_each_cell_goes_on_with_its_own(self, old, cli, tmp_path):
        new, both = run_here(self.study(100), tmp_path / "new.zarr"), tmp_path / "both.zarr"
        assert cli("merge", old, new, "--store", both).code == 0
        forget(both, '"preparation"')
        for store, K in [(both, [90, 100, 120]), (old, 90), (new, [100, 120])]:
            run_here(self.study(K, repetitions=13), store)
        for K, alone in [(90, old), (100, new), (120, new)]:
            words = "estimates", f"--K={K}", "--d=4", "--method=best"
            assert rows(cli, both, *words) == rows(cli, alone, *words)

    def test_the_newer_reference_wins_and_the_target_keeps_its_version(self, old, cli, tmp_path):
        new = run_here(self.study(90, methods="mc", reference={"n": 1024}), tmp_path / "new.zarr")
        assert cli("merge", new, "--store", old).code == 0
        words = "prices", "--K=90", "--d=4"
        assert rows(cli, old, *words) == rows(cli, new, *words)
        assert Store(old).manifest.best_version == 1

    def test_a_draft_is_finished_by_the_version_that_began_it(self, old, cli, tmp_path):
        study, empty = self.study(120, methods="mc"), tmp_path / "new.zarr"
        run_here(study, old, share=0.5)
        assert cli("merge", old, "--store", run_here(study, empty, share=0)).code == 0
        prices = [rows(cli, run_here(study, path), "prices", "--K=120") for path in (empty, old)]
        assert prices[0] == prices[1]
