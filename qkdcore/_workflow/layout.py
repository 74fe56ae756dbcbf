"""How files are named, and where the workflow's own files lie."""

import re
import unicodedata
from pathlib import Path

STAGES = ("povm", "minima", "observations", "bounds", "solve")
STUDY_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
DEFAULT_CONFIG = Path("config/config.yaml")


def file_name(text: str) -> str:
    """Any text in a-z, 0-9 and hyphens: "η₂ = 0.8" gives eta2-0-8."""
    spelled = re.sub(
        r"[α-ω]",
        lambda letter: unicodedata.name(letter[0]).split()[-1].lower(),
        unicodedata.normalize("NFKD", text).lower(),
    )
    return "-".join(re.findall(r"[a-z0-9]+", re.sub("[\u0300-\u036f']", "", spelled)))[:80]


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside an installed package, or beside the package in a checkout."""
    here = Path(__file__).resolve().parent
    return here / "packaged" if (here / "packaged" / "Snakefile").is_file() else here.parents[1]
