"""The documentation's links lead somewhere, and its commands run and print what it says."""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qkdcore
from qkdcore._cli import main
from tests.support.cases import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
BITS = re.compile(r"[\d,]{7,}(?= bits)")


def read(page):
    return (DOCS / page).read_text(encoding="utf-8")


def fenced(page, language):
    return [text for kind, text in FENCE.findall(read(page)) if kind == language]


def prose(page):
    return FENCE.sub("", read(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = read(ROOT / "README.md")
    assert [page for page in DOCS.rglob("*.md") if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_pages_that_code_and_configs_name_exist():
    folders = ("qkdcore", "rules", "scripts", "config", "profiles", "benchmarks")
    files = [ROOT / "Snakefile", *(file for folder in folders for file in (ROOT / folder).rglob("*"))]
    texts = (
        file.read_text(encoding="utf-8")
        for file in files
        if file.is_file() and file.suffix in ("", ".py", ".smk", ".yaml", ".json", ".html", ".rst")
    )
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_interface_page_has_every_command_option_and_field():
    results = [each for each in map(vars(qkdcore).get, qkdcore.__all__) if dataclasses.is_dataclass(each)]
    names = [
        *(f"`qkdcore {name} " for name in main.commands),
        *(flag for each in main.commands.values() for p in each.params for flag in p.opts if "--" in flag),
        *(f"`{name}" for name in qkdcore.__all__),
        *(
            f"`{field.name}`"
            for result in results
            for field in dataclasses.fields(result)
            if field.name[0] != "_"
        ),
    ]
    page = read("reference/interface.md")
    assert [name for name in names if name not in page] == []


def test_a_page_that_names_the_efficiency_range_asks_for_a_physical_gate():
    texts = {page.name: " ".join(read(page).split()) for page in PAGES}
    demand = re.compile("physical gate|#a-gate-or-filter-must-block-completely")
    naming = {name: demand.search(text) for name, text in texts.items() if "efficiency_range" in text}
    assert naming and all(naming.values()), naming


@pytest.mark.parametrize("name", ["time-bin", "satellite-pass", "paper-table", "time-tags", "entangled-link"])
def test_a_guide_quotes_its_example(name):
    (quoted,) = fenced(f"guides/{name}.md", "yaml")
    assert quoted in read(f"examples/{name}.yaml")


def test_the_guide_to_a_running_system_quotes_its_examples():
    for language, example in (("yaml", "running.yaml"), ("python", "blocks.py")):
        (quoted,) = fenced("guides/running-system.md", language)
        assert read(f"examples/{example}").endswith(quoted)


def follow(guide, folder):
    """Run a guide's `bash` blocks in one shell. Each `text` block shows output of the one before it."""
    shutil.copytree(DOCS / "examples", folder / "docs" / "examples")
    steps = []
    for kind, text in FENCE.findall(read(f"guides/{guide}.md")):
        if kind == "bash":
            steps.append((text, []))
        elif kind == "text":
            steps[-1][1].extend(text.splitlines())
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "printf '\\0'\n".join(commands for commands, _ in steps)
    shell = subprocess.run(
        ["bash", "-ec", f"exec 2>&1\n{script}"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        text=True,
        check=False,
    )
    assert shell.returncode == 0, shell.stdout
    assert any(shown for _, shown in steps)
    for (_, shown), output in zip(steps, shell.stdout.split("\0"), strict=True):
        for line in shown:
            require_line(line, " ".join(output.split()))


def require_line(line, output):
    """The last digits of a length may differ between processors."""
    words = BITS.split(" ".join(line.split()))
    found = re.search(r"([\d,]+)".join(map(re.escape, words)), output)
    assert found, f"{line!r} is not in {output!r}"
    printed, stated = (
        [int(bits.replace(",", "")) for bits in each] for each in (found.groups(), BITS.findall(line))
    )
    assert printed == pytest.approx(stated, rel=1e-3), line


@pytest.mark.parametrize(
    "guide",
    [
        "time-bin",
        "paper-table",
        pytest.param("running-system", marks=pytest.mark.slow),
        pytest.param("tutorial", marks=pytest.mark.slow),
        pytest.param("satellite-pass", marks=pytest.mark.slow),
        pytest.param("time-tags", marks=pytest.mark.slow),
        pytest.param("entangled-link", marks=pytest.mark.slow),
    ],
)
def test_a_guide_prints_what_it_shows(guide, tmp_path):
    follow(guide, tmp_path)


def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = fenced("reference/interface.md", "python")
    exec(example, {})
    computed, verified = capsys.readouterr().out.split()
    assert float(computed) == float(verified) > 0

    shutil.copy("proof.h5", "plan.h5")
    (example,) = fenced("theory/certificate.md", "python")
    exec(example, {})
    assert "(mode: 2, detector: 2)" in capsys.readouterr().out
