"""A study's points, or runs, joined with what the stages stored for them."""

from dataclasses import replace
from pathlib import Path

from qkdcore._analysis.minima import Minima
from qkdcore._errors import InputError, QkdcoreError
from qkdcore._observations import Observations
from qkdcore._result import KeyLengthResult, KeyRateResult
from qkdcore._store.json_files import read_json
from qkdcore._store.stages import Failure
from qkdcore._store.ties import first_name, run_title
from qkdcore._study import Curve, Rated, Scored, Study, describe_point
from qkdcore._workflow.jobs.job import require_unchanged
from qkdcore._workflow.jobs.stage import Inputs, at_optima
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest

Files = dict[str, list[str]]  # a rule's inputs, by name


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


def read_lengths(study: Study, files: Files, results: Path) -> list[Scored]:
    """Of the runs that have the same counts, in whichever study, only one keeps its length."""
    entries = {
        (Path(file).parent.name, name): entry
        for file in files["scored"]
        for name, entry in read_json([file]).items()
    }
    alike: dict[str, list[str]] = {}
    for (of_study, _), entry in entries.items():
        if "result" in entry:
            alike.setdefault(entry["counts"], []).append(run_title(of_study, entry["file"]))
    lengths = []
    for run in study.runs or ():
        entry = entries[study.name, run.name]
        require_unchanged(digest(run), entry["from"], run.file)
        if "failure" in entry:
            lengths.append(Scored(run, Failure(**entry["failure"]), ""))
            continue
        names, own = alike[entry["counts"]], run_title(study.name, run.file)
        first = first_name(results, entry["counts"], names[0])
        earner = first if first in names else names[0]
        if earner != own:
            reason = f"This run has the same counts as {earner}, and a run earns its key only once."
            lengths.append(Scored(run, Failure(reason, InputError.exit_status), ""))
            continue
        result = KeyLengthResult(**entry["result"])
        if first != own:
            said = f"These counts were scored before as {first}. This is the same key, and no second one."
            result = replace(result, notes=[said, *result.notes], warnings=[said, *result.warnings])
        lengths.append(Scored(run, result, entry["certificate"]))
    return lengths
