"""The report, opened from its file in a headless Chromium."""

import io
import os
import shutil

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.cases import CHANNEL, paper_receiver
from tests.support.report_pages import DECOY, MODES, PLAN, odd_names, report

pytestmark = pytest.mark.browser

_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
_PAPER_PIXELS = 680  # A4, less the margins
_OVERFLOWING = """() => [...document.querySelectorAll("html, body *")]
    .filter(e => e.getBoundingClientRect().right > innerWidth + 0.5
        || e.scrollWidth > e.clientWidth + 1 && e.clientWidth)
    .map(e => e.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium")
    assert program, "these tests need chromium on PATH"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium's sandbox does not start
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET, chromium_sandbox=not is_root)


def with_a_run(folder):
    scenario, run = odd_names(folder)
    report(folder, scenario, PLAN, run=run, leak=9e6)
    return 3, ["Certified key length", DECOY, *MODES, PLAN, run.name]


def a_rate(folder):
    receiver, name = paper_receiver("passive", modes=2, dark_count=1.2345e-6), "long" * 50 + ".h5"
    report(folder, {"receiver": receiver, "channel": CHANNEL}, name)
    return 2, ["Certified asymptotic key rate", name]


def no_key(folder):
    receiver = paper_receiver("active", modes=1, efficiency_tolerance=0.02)
    report(folder, {"receiver": receiver, "channel": CHANNEL | {"depolarization": 0.3}})
    return 2, ["No key"]


@pytest.mark.parametrize("write", [with_a_run, a_rate, no_key])
def test_the_page_in_a_browser(browser, tmp_path, write):
    figures, words = write(tmp_path)
    address, requested, complaints = (tmp_path / "page.html").as_uri(), [], []
    # Without the page's own policy, so that it cannot hide an attempt to fetch or to run something.
    page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True, bypass_csp=True)
    page.on("request", lambda request: requested.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(address)

    assert [url for url in requested if not url.startswith("data:")] == [address]
    assert not complaints
    assert page.locator("script, b, i, u, iframe, object, a:not([href^='#'])").count() == 0
    shown = page.inner_text("body")
    assert [word for word in words if word not in shown] == []
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")

    images = page.locator("img").all()
    assert len(images) == figures
    for image in images:
        assert image.evaluate("image => image.naturalWidth") > 600
        colours = imread(io.BytesIO(image.screenshot()))[..., :3]
        assert (np.ptp(colours, axis=2) > 0.3).sum() > 100  # the data; axes and text are grey

    assert page.evaluate(_OVERFLOWING) == []
    page.emulate_media(media="print")
    page.set_viewport_size({"width": _PAPER_PIXELS, "height": 900})
    assert page.evaluate(_OVERFLOWING) == []
