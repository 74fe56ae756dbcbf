"""Where files lie. Paths are relative to the folder of the run, and no label ever becomes part of one."""

from pathlib import Path

STAGES = ("povm", "minima", "observations", "bounds", "solve")
STUDY_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
DIGEST = r"[0-9a-f]{20}"

DEFAULT_CONFIG = Path("config/config.yaml")
RESULTS = Path("results")
KEY_RATES = "results/key_rates.csv"
FINISHED = "results/.finished"
LEDGER = RESULTS / ".generated.json"

STATE = Path(".snakemake/qkdcore")
ORDERS = STATE / "orders"
ERRORS = STATE / "errors"
SCHEDULE = STATE / "schedule.json"
LOCK = STATE / "lock"


def stage_file(stage: str, name: str) -> str:
    return f"results/{stage}/{name}.h5"


def certificate_file(point: str) -> str:
    return f"results/certificates/{point}.h5"


def study_files(study: str) -> dict[str, str]:
    return {
        "png": f"results/figures/{study}.png",
        "pdf": f"results/figures/{study}.pdf",
        "table": f"results/tables/{study}.csv",
        "page": f"results/report/{study}.html",
    }


def log_file(kind: str, name: str) -> str:
    return f"results/logs/{kind}/{name}.log"


def benchmark_file(kind: str, name: str) -> str:
    return f"results/logs/{kind}/{name}.tsv"


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside an installed package, or beside the package in a checkout."""
    here = Path(__file__).resolve().parent
    return here / "packaged" if (here / "packaged" / "Snakefile").is_file() else here.parents[1]
