"""The files under results/ that the workflow made and the config no longer asks for. Only `prune` asks."""

import re
from collections.abc import Collection
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._report.csv_files import read_rows
from qkdcore._store import read_certificate
from qkdcore._workflow.planning.layout import STAGES

_DIGEST = "[0-9a-f]{20}"
_JOBS = "|".join((*STAGES, "optimize", "witnesses", "runs"))
_OF_A_JOB = re.compile(rf"(?:logs/|benchmarks/)?((?:{_JOBS})/[\w-]+/[\w.-]+)\.(?:h5|json|log|tsv)")
_OF_A_STUDY = re.compile(
    r"(?:figures|tables|report|(?:logs|benchmarks)/study)/([\w-]+)\.(?:png|pdf|csv|h5|html|log|tsv)"
)
_UNFINISHED = re.compile(r".*/\..+\.[0-9a-f]{8}\.partial")
_OF_VERSION_0_1 = re.compile(rf"(logs/)?({_JOBS}|certificate)/{_DIGEST}\.\w+|\.generated\.json|\.finished")


def leftovers(results: Path, names: Collection[str]) -> list[Path]:
    """`names` are those in use: STUDY, STAGE/STUDY/CURVE and runs/STUDY/RUN."""
    names = set(names)
    tables = [table for name in names if (table := results / f"tables/{name}.csv").is_file()]
    cited = {Path(row.get("certificate", "")).stem for row in read_rows(tables)}

    def is_left_over(path: Path) -> bool:
        name = path.relative_to(results).as_posix()
        if job := _OF_A_JOB.fullmatch(name):
            return job[1] not in names
        if study := _OF_A_STUDY.fullmatch(name):  # a user's own figure has no such log
            return study[1] not in names and (results / f"logs/study/{study[1]}.log").exists()
        if re.fullmatch(rf"certificates/{_DIGEST}\.h5", name):
            return path.stem not in cited and _is_replaceable(path)
        if re.fullmatch(rf"cache/{_DIGEST}\.json", name):
            return cited.isdisjoint(re.findall(rf'"({_DIGEST})\.h5"', path.read_text(errors="replace")))
        return bool(_UNFINISHED.fullmatch(f"/{name}") or _OF_VERSION_0_1.fullmatch(name))

    return [path for path in sorted(results.rglob("*")) if path.is_file() and is_left_over(path)]


def _is_replaceable(certificate: Path) -> bool:
    """A plan is not: runs may be waiting for it. Nor is a file that this version cannot read."""
    try:
        return read_certificate(certificate).scenario.finite is None
    except InputError:
        return False
