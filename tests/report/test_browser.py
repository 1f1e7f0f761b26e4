"""The pages, in headless Chromium."""

import re

import pytest

from sweep.report.page import write_report
from sweep.store.reader import Store
from tests.cases import ASIAN
from tests.processes import sweep_run, wait_until
from tests.report.stores import LABELS, make_store, study
from tests.studies import LONG, python_model, write

pytestmark = pytest.mark.slow


def watched(page):
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    return errors, requests


def test_the_papers_report_opens_offline_without_errors(paper_store, browser_page, tmp_path):
    index = write_report(Store(paper_store), tmp_path / "mes données")
    errors, requests = watched(browser_page)
    browser_page.goto(index.as_uri())
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        index.as_uri()
    ]
    widths = browser_page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 14 and all(widths) and browser_page.locator("#rmse img").count() == 6
    assert re.search(r"cqmc_is meets the rate.*slower.*heston", browser_page.inner_text("#finding"))
    links = browser_page.evaluate("[...document.links].map(link => link.getAttribute('href'))")
    assert all(link.startswith("#") or (index.parent / link).exists() for link in links)


def test_a_report_of_500_models_stays_small_and_says_what_it_left_out(browser_page, tmp_path):
    grid = ASIAN | {"vary": {"sigma": [i / 1000 for i in range(100, 600)]}}
    index = write_report(make_store(tmp_path / "a.zarr", study({"grid": grid})), tmp_path / "out")
    browser_page.goto(index.as_uri())
    assert index.stat().st_size < 4e6 and "12 of 500" in browser_page.inner_text("#left-out")


def test_the_dashboard_and_the_live_page_during_a_run(browser_page, tmp_path):
    models = dict.fromkeys(LABELS[:3], ASIAN) | {"broken": python_model(tmp_path, "return 1 / 0")}
    endless = LONG | {"methods": ["mc", "qmc"], "repetitions": 100_000, "model": models}
    workflow = write(tmp_path / "a.toml", endless)
    with sweep_run(workflow, tmp_path / "a.zarr", "--workers=1", "--dashboard=0") as run:
        live = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+/sweep", run.text))[0]
        errors, requests = watched(browser_page)
        browser_page.goto(live)
        wait_until(lambda: browser_page.locator("svg[role=img]").count() >= 3)
        before = browser_page.inner_text("#state")
        wait_until(lambda: browser_page.inner_text("#state") != before)
        assert all(label in browser_page.inner_text("main") for label in LABELS[:3])
        wait_until(lambda: "ZeroDivisionError" in browser_page.inner_text("main"), seconds=60)
        assert not errors and set(requests) == {live, f"{live}/state"}

        browser_page.click("text=Dask dashboard")
        browser_page.wait_for_selector("canvas", timeout=60_000)
        assert "Dask" in browser_page.title()
