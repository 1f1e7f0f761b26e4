import pytest
import xarray as xr

import sweep
from tests.studies import assert_same_results, contents, forget, rows, run_here, tiny


def test_line_ends_rewritten_by_git_change_nothing(store, tiny_store, cli):
    for path, data in contents(store).items():
        if b"\0" not in data:  # which is how git tells text
            path.write_bytes(data.replace(b"\n", b"\r\n"))
    assert rows(cli, store, "prices") == rows(cli, tiny_store, "prices")
    assert cli("reduce", store).code == 0
    xr.testing.assert_equal(xr.open_zarr(store), xr.open_zarr(tiny_store))


@pytest.mark.parametrize("mishap", ["deleted", "emptied", "saved as UTF-16"])
def test_a_lost_ledger_is_an_error_until_a_run_mends_it(store, tiny_store, cli, tmp_path, mishap):
    ledger = store / "_sweep/ledger"
    ledger.write_text(ledger.read_text() if "UTF" in mishap else "", encoding="utf-16-le")
    if mishap == "deleted":
        ledger.unlink()
    before = contents(tmp_path)
    for words in (["reduce"], ["status"], ["merge", "--store", tmp_path / "b.zarr"]):
        result = cli(*words, store)
        assert result.code == 2 and "ledger is missing or unreadable" in result.err
    assert contents(tmp_path) == before
    assert_same_results(run_here(tiny(), store), tiny_store)


def test_summaries_outlast_a_lost_reference(store, tiny_store, cli):
    forget(store, '"reference"', "115.0")
    assert "has lost the reference" in cli("reduce", store).err
    xr.testing.assert_equal(xr.open_zarr(store), xr.open_zarr(tiny_store))


def test_a_run_of_one_part_keeps_the_summaries_of_the_rest(store, tiny_store):
    (store / "_sweep/ledger").unlink()
    with pytest.raises(sweep.WorkflowError, match="growing would lose"):
        run_here(tiny([85]), store)
    assert_same_results(run_here(tiny([100]), store), tiny_store)
