"""A study's points, or runs, joined with what the stages stored for them."""

from dataclasses import dataclass, field
from pathlib import Path

from qkdcore._analysis.minima import Minima
from qkdcore._analysis.observations import Observations
from qkdcore._errors import QkdcoreError
from qkdcore._result import KeyLengthResult, KeyRateResult
from qkdcore._store import Failure
from qkdcore._store.json_files import read_json
from qkdcore._workflow.jobs.job import require_unchanged
from qkdcore._workflow.jobs.stage import Inputs, at_optima
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.studies.study import Curve, Point, Run, Study, describe_point

Files = dict[str, list[str]]  # a rule's inputs, by name


@dataclass(frozen=True)
class Rated:
    point: Point  # at its best settings, if it was optimized
    result: KeyRateResult | Failure
    certificate: str = ""
    stage_file: str = ""  # the same under each stage's folder
    settings: dict[str, float] = field(default_factory=dict)
    observations: Observations | Failure | None = None  # for the squashing line only


@dataclass(frozen=True)
class Scored:
    run: Run
    result: KeyLengthResult | Failure
    plan: str  # the archived copy, or "" if the run has no length


def _of_curve(files: list[str], curve: Curve) -> list[str]:
    return [file for file in files if Path(file).name.partition(".")[0] == curve.name]


def read_rates(curve: Curve, files: Files) -> list[Rated]:
    optima = read_json(_of_curve(files["optimized"], curve))
    best = at_optima(curve, optima) if curve.optimizes else curve
    solved = Inputs(_of_curve(files["solved"], curve), KeyRateResult, tasks.scenarios(best))
    observed = {}
    if files["observations"]:
        observed = Inputs(
            _of_curve(files["observations"], curve), Observations, tasks.observations(best)
        ).items
    rated = {
        point.name: Rated(
            point,
            solved.items[point.name],
            solved.origins[point.name].get("certificate", ""),
            "/".join(Path(solved.origins[point.name]["file"]).parts[-2:]),
            optima.get(point.name, {}).get("settings", {}),
            observed.get(point.name),
        )
        for point in best.points
    }
    return [rated.get(p.name) or Rated(p, Failure(**optima[p.name]["failure"])) for p in curve.points]


def read_minima(study: Study, curve: Curve, files: Files) -> dict[int, float]:
    """The minimum for each photon number."""
    (minima,) = Inputs(_of_curve(files["witnesses"], curve), Minima, tasks.scenarios(curve)).items.values()
    if isinstance(minima, Failure):
        raise QkdcoreError(f"{describe_point(study, curve, curve.points[0])}: {minima.reason}")
    return {photons: value for (_, photons), value in sorted(minima.per_photon_number.items())}


def read_lengths(study: Study, files: Files) -> list[Scored]:
    entries, lengths = read_json(files["scored"]), []
    for run in study.runs or ():
        entry = entries[run.name]
        require_unchanged(digest(run), entry["from"], run.file)
        result = KeyLengthResult(**entry["result"]) if "result" in entry else Failure(**entry["failure"])
        lengths.append(Scored(run, result, entry.get("certificate", "")))
    return lengths
