"""The live page of a real run, in Chromium: running, out of reach, stopped and finished."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.processes import sweep_run, wait_until
from tests.runner import simulators
from tests.studies import write

pytestmark = pytest.mark.slow
PATIENT = {"timeout": 120_000}


def launched(folder, n):
    model = {"type": "python", "function": f"{simulators.__file__}:logged", "d": 2, "costly": True}
    model["params"] = {"log": str(folder / "log"), "seconds": 0.05, "trouble": "nan"}
    study = {"n": f"2^2..2^{n}", "repetitions": 16, "methods": ["rqmc"], "model": {"m": model}}
    file = write(folder / "a.toml", study)
    return sweep_run(file, folder / "a.zarr", "--workers=1", "--dashboard=0")


def link(run, name):
    return wait_until(lambda: re.search(rf"{name}: (\S+)", run.text))[1]


def test_it_runs_through_a_selection_and_a_lost_request_and_then_stops(browser_page, tmp_path):
    page = browser_page
    with launched(tmp_path, 12) as run:
        page.goto(link(run, "Dashboard"))
        page.get_by_role("link", name="Sweep").click()
        running = r"Running · \d+%\s+· about .* left\s+· 1 of 1 worker busy\s+· \d+ evaluations"
        expect(page.locator("#state")).to_contain_text(re.compile(running), **PATIENT)
        expect(page.locator("#state")).to_contain_text("failed point", **PATIENT)

        page.evaluate("getSelection().selectAllChildren(document.querySelector('main h2'))")
        selected = page.evaluate("String(getSelection())")
        for part in ("#state", "#progress"):
            before = page.locator(part).text_content()
            expect(page.locator(part)).not_to_have_text(before, **PATIENT)
        assert selected and page.evaluate("getSelection().isCollapsed") is False

        page.route("**/sweep/state", lambda route: route.abort())
        expect(page.locator("#lost")).to_be_visible(**PATIENT)
        page.unroute("**/sweep/state")
        expect(page.locator("#lost")).to_be_hidden(**PATIENT)

        run.popen.send_signal(signal.SIGINT)
        assert run.wait() == 130
    expect(page.locator("#word")).to_have_text("Stopped")
    command = f"sweep run {tmp_path}/a.toml --store {tmp_path}/a.zarr --workers=1 --dashboard=0"
    expect(page.locator("#next code")).to_have_text(command)
    expect(page.locator("#lost")).to_be_hidden()


@pytest.mark.parametrize(("mended", "command"), [(True, "report"), (False, "status")])
def test_it_says_that_the_run_has_finished(browser_page, tmp_path, mended, command):
    if mended:
        (tmp_path / "log.mended").touch()
    with launched(tmp_path, 3) as run:
        browser_page.goto(link(run, "Live results"))
        assert run.wait() == (0 if mended else 1)
    expect(browser_page.locator("#word")).to_have_text("Finished")
    expect(browser_page.locator("#next code")).to_have_text(f"sweep {command} {tmp_path}/a.zarr")
    percent = re.findall(r"(\d+%)  ", run.text)[-1]
    expect(browser_page.locator("#percent")).to_have_text(percent)
    assert (percent == "100%") == mended and browser_page.title() == "Finished · a"
    expect(browser_page.locator("#progress")).to_contain_text(
        re.findall(r"\d+ of 32", run.text)[-1]
    )
    expect(browser_page.locator("#lost")).to_be_hidden()
