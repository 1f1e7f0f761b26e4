"""The report at a desk's width and a phone's, in headless Chromium."""

import base64
import re

import pytest

from sweep.report.page import write_report
from tests.report.stores import ASIAN, PRICE, Law, make_store, study

pytestmark = pytest.mark.slow

# Whatever sticks out of the window, or is clipped by a box that scrolls.
CUT = """[...document.querySelectorAll('body *')].filter(e => !e.closest('svg') && (
    e.getBoundingClientRect().right > innerWidth + 0.5
    || getComputedStyle(e).overflow != 'visible' && e.tagName != 'IMG' && e.tagName != 'INPUT'
       && (e.scrollWidth > e.clientWidth || e.scrollHeight > e.clientHeight)
    || e.tagName == 'TD' && e.scrollWidth > e.clientWidth + 1
)).map(e => e.outerHTML.slice(0, 80))"""
BROKEN_NUMBERS = """[...document.querySelectorAll('td.number span')]
    .filter(e => e.offsetHeight > 1.5 * parseFloat(getComputedStyle(e).lineHeight))
    .map(e => e.textContent)"""


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """Like `contracts`: `best` is slow to prepare and then far better. All names are long."""

    def law(cell):
        laws = {"mc": Law(10, -0.5, 0.0), "pca": Law(3, -1, 1e-3), "best": Law(3e-6, -0.7, 0.02)}
        return laws[cell.method]

    folder = tmp_path_factory.mktemp("layout")
    seasoned = ASIAN | {"K": [90, 100, 110], "vary": {"output": ["vega"]}}
    models = {"a_seasoned_trade": seasoned, "floating": ASIAN | {"floating": True, "K": 1}}
    models["grid"] = ASIAN | {"vary": {"sigma": [0.125], "past_fixings": [[94, 97.5, 102]]}}
    workflow = study(models, methods=["mc", "pca", "best"], method={"pca": {"construction": "pca"}})
    chain = {
        "preintegration": "active",
        "controls": True,
        "widening": 1.2,
        "side": "put",
        "rank": 16,
    }
    reference = {"value": PRICE, "se": 1e-11, "method": "best", "chain": chain, "n": 2**16}
    store = make_store(folder / "s.zarr", workflow, law, reference | {"estimates": [PRICE] * 8})
    return write_report(store, folder / "report")


def opened(page, index, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(index.as_uri())
    return page


def test_nothing_is_cut_at_any_width(index, browser_page):
    page = opened(browser_page, index, 1280)
    for width in (1280, 1024, 900, 768, 600, 480, 390, 320):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(CUT) == [] and page.evaluate(BROKEN_NUMBERS) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_no_row_is_hidden_without_a_word(index, browser_page):
    page = opened(browser_page, index, 1280)
    rows, offer = page.locator("#table-slopes tbody tr:visible"), page.locator("#slopes label")
    assert rows.count() == 15 and page.is_visible("#table-slopes thead") and offer.is_hidden()
    page.set_viewport_size({"width": 390, "height": 800})
    assert rows.count() == 12 and "Show all 15 rows" in offer.inner_text()
    offer.click()
    assert rows.count() == 15
    name = "e => getComputedStyle(e, '::before').content"
    assert "95% interval" in rows.first.locator("td").nth(5).evaluate(name)


@pytest.mark.parametrize("width", [390, 768, 1280])
def test_the_smallest_lettering_of_every_figure_can_be_read(index, browser_page, width):
    page = opened(browser_page, index, width)
    images = page.evaluate("[...document.images].map(i => [i.currentSrc, i.width, i.naturalWidth])")
    assert len(images) == 8
    for source, pixels, loaded in images:
        svg = base64.b64decode(source.partition(",")[2]).decode()
        points = float(re.search(r'<svg[^>]* width="([\d.]+)pt"', svg)[1])
        assert loaded and 7.5 * pixels / points >= 10


def test_the_finding_says_what_to_conclude(index, browser_page):
    page = opened(browser_page, index, 1280)
    said = page.inner_text("#conclusion")
    assert said.startswith("best is the method to choose for a relative RMSE of 10⁻⁴ to 10⁻⁸.")
    assert "At the looser 10⁻² to 10⁻³, pca is soonest" in said
    assert "Where best is “slower” below, that is its slope, not the size of its error" in said
    assert "Parity put_side: The put is simulated" in page.inner_text("#methods")
    assert "vega" in page.inner_text("#table-prices") and "Prices" not in page.inner_text("nav")
    floating = page.locator("#table-prices tr", has_text="floating").locator("td")
    assert floating.nth(2).inner_text() == "–"
