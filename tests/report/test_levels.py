"""The report of a multilevel study."""

import csv

import pytest

from sweep.report.page import write_report
from sweep.store.reader import Store
from tests.analysis.test_levels import gaussian, paired
from tests.multilevel import level_and_one, study
from tests.report.test_layout import BROKEN_NUMBERS, CUT, opened
from tests.studies import rows, run_here

pytestmark = pytest.mark.slow


def test_it_has_the_levels_and_fits_any_width(tmp_path, cli, browser_page):
    workflow = study(gaussian, levels=1, d=level_and_one, exact=0, methods=["plain"], label="$P$")
    broken = {"function": paired, "coupled": True, "params": {"slip": 0.5}, "label": "broken"}
    workflow["model"]["broken"] = workflow["model"]["m"] | broken | {"levels": 3}
    store = run_here(workflow, tmp_path / "s.zarr")
    index = write_report(Store(store), tmp_path / "report")
    for name in ("levels", "complexity"):
        with (index.parent / f"tables/{name}.csv").open(encoding="utf-8-sig") as file:
            costs = [float(row["cost"]) for row in csv.DictReader(file)]
        assert costs == [row["cost"] for row in rows(cli, store, name)] != []
    assert r"$\alpha$" in (index.parent / "tables/rates.tex").read_text()
    for width in (1280, 390):
        page = opened(browser_page, index, width)
        assert page.evaluate(CUT) == [] and page.evaluate(BROKEN_NUMBERS) == []
    assert page.locator("#levels figure").count() == 4
    assert "levels 2 and 3 do not telescope" in page.inner_text("#unsound-levels")
    assert "the true limit is 0" in page.inner_text("#sums")
