"""Open each kind of report in Chromium, offline, at a desktop's width and a phone's."""

import base64
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import jaxreconf
from jaxreconf.formation import Scenario, Transfer
from jaxreconf.orbits import Orbit

SAVED = {path.stem: path for path in (Path(__file__).parents[1] / "tests/saved").glob("*.json")}
DESKTOP, PHONE = {"width": 1280, "height": 720}, {"width": 360, "height": 740}
NAMES = ["<img src=x onerror=alert(1)>", "</table><script>alert(2)</script>", "W" * 150, "衛星 $x^2$"]
LEAST_TEXT_PX = 10


def impossible():
    places = np.outer(10.0 * np.arange(1, 5), np.eye(6)[1])
    rules = {"orbit": Orbit(altitude_km=500), "transfer": Transfer(duration_orbits=1, min_separation_m=50)}
    scenario = Scenario.from_arrays(places, 2 * places, names=NAMES, **rules)
    return jaxreconf.solve(scenario.model_copy(update={"name": NAMES[0]}), polish=False)


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, filter(None, names))), None)
    assert program, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module", params=[*sorted(SAVED), "impossible"])
def written(request, tmp_path_factory):
    result = jaxreconf.load_result(SAVED[request.param]) if request.param in SAVED else impossible()
    report = jaxreconf.report.write(result, tmp_path_factory.mktemp("out"))[-1]
    return result, report.rename(tmp_path_factory.mktemp("alone") / report.name)


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def page(request, browser, written):
    """It fails if the report asks for another file, runs a script or gives an error."""
    _, report = written
    page, events = browser.new_page(viewport=request.param, offline=True), []
    page.on("request", lambda asked: asked.url.startswith("data:") or events.append(asked.url))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: events.append(message.text))
    page.goto(report.as_uri())
    assert events == [report.as_uri()]
    yield page
    page.close()


def test_the_verdict_and_the_key_figures_come_first(page, written):
    result, _ = written
    verdict, key_figures = page.locator(".verdict strong"), page.locator("dl").first
    assert verdict.inner_text() in str(result)
    assert page.locator(".verdict.no").count() == (not result.feasible)
    assert all(text in str(result) for text in key_figures.locator("dd").all_inner_texts())
    first = key_figures.locator("dd").first if result.feasible else verdict
    assert first.bounding_box()["y"] + 40 < page.viewport_size["height"]
    assert key_figures.bounding_box()["y"] < page.locator("h2").first.bounding_box()["y"]


def test_the_page_never_scrolls_sideways(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_every_figure_is_whole_and_its_text_can_be_read(page, written):
    images = page.locator("img").all()
    assert len(images) == len(written[0].figures)
    for image in images:
        assert image.evaluate("image => image.complete && image.naturalWidth > 0")
        box, source = image.bounding_box(), image.evaluate("image => image.currentSrc")
        svg = base64.b64decode(source.partition(",")[2]).decode()
        drawn_width = float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
        usual_size = np.median(list(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))))
        assert usual_size * box["width"] / drawn_width >= LEAST_TEXT_PX
        assert box["x"] + box["width"] <= page.viewport_size["width"]


def test_a_desktop_shows_every_column_of_a_table(browser, written):
    result, report = written
    page = browser.new_page(viewport=DESKTOP, offline=True)
    page.goto(report.as_uri())
    hidden = page.locator(".scrolls").evaluate_all("all => all.map(box => box.scrollWidth - box.clientWidth)")
    assert set(hidden) == {0}
    if not result.feasible:
        assert set(NAMES) <= set(page.locator("td").all_inner_texts())
    page.close()
