"""Reports for the tests, and what a reader sees on them."""

import base64
import csv
import html
import re
from xml.etree import ElementTree

import qkdcore
from tests.support.cases import decoys
from tests.support.sampled_counts import draw_run, write_run

# Each would do something if it were taken for HTML, Jinja, mathtext or a shell's words.
DECOY = "<b>$x^$</b>{{7*7}}"
MODES = ("<script>alert(1)</script>", r"$\frac$ &amp; _早", '"><img src=x>')
ABOUT = {"<u>serial": "<script>{{7*7}}</script>", "calibration": "2 May: gates scanned\n9 May: again"}
PLAN = "-it's $(a) <i>plan.h5"


def report(folder, scenario, name="file.h5", **options):
    """The result of `qkdcore rate`, and the page about its certificate."""
    result = qkdcore.key_rate(scenario, certificate=folder / name)
    qkdcore.report(folder / name, folder / "page.html", **options)
    return result, (folder / "page.html").read_text(encoding="utf-8")


def odd_names(folder):
    """A laser's scenario whose names all look like code, and a run of it."""
    with (folder / "efficiency.csv").open("w", encoding="utf-8", newline="") as table:
        csv.writer(table).writerows([["detector", *MODES], ["H/D", 0.2, 0.18, 0.2], ["V/A", 0.18, 0.2, 0.2]])
    source = decoys()
    source["intensities"][DECOY] = source["intensities"].pop("decoy")
    scenario = {
        "source": source,
        "receiver": {"scheme": "active", "efficiency": str(folder / "efficiency.csv"), "dark_count": 1e-6},
        "channel": {"loss_db": 6, "depolarization": 0.02},
        "finite": {"rounds": 1e10},
        "about": ABOUT,
    }
    return scenario, write_run(folder / "run & <u>.csv", draw_run(scenario, 1e10, seed=1))


def section(page, name):
    return re.search(rf'<section id="{name}".*?</section>', page, re.DOTALL)[0]


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def rows(markup):
    """The markup of each cell of each table's body."""
    bodies = re.findall(r"<tbody.*?</tbody>", markup, re.DOTALL)
    return [re.findall(r"<td[^>]*>(.*?)</td>", body, re.DOTALL) for body in bodies]


def budget(page):
    """Each part's bits, with their sign."""
    parts = rows(section(page, "budget"))
    return {name: int(bits.replace(",", "").replace("−", "-")) for name, _, bits in parts}


def figure_texts(markup):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', markup)
    return [
        " ".join(" ".join(ElementTree.fromstring(base64.b64decode(i)).itertext()).split()) for i in images
    ]
