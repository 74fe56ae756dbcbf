"""The documentation's commands and examples run, and print what it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"[\d,]{9,}(?= bits)")


def fenced(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_tutorial_and_the_python_examples(tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(fenced("tutorial.md", "bash"))
    output = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
    )
    expected = "".join(fenced("tutorial.md", "text"))
    assert "Verified" in expected
    for line in expected.splitlines():
        assert NUMBER.sub("#", line) in NUMBER.sub("#", output)
    # The last digits may differ between processors.
    shown, stated = (
        [int(bits.replace(",", "")) for bits in re.findall(r"(?:key of|length:) ([\d,]+) bits", text)]
        for text in (output, expected)
    )
    assert shown[:3] == pytest.approx(stated, rel=1e-3)

    examples = "".join(fenced("interface.md", "python") + fenced("certificate.md", "python"))
    printed = subprocess.check_output([sys.executable, "-c", examples], cwd=tmp_path / "my-link", text=True)
    computed, verified = printed.split()[:2]
    assert float(computed) == float(verified) > 0
    assert "(mode: 17, detector: 2)" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(target):
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), anchor
