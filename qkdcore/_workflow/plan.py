"""Splits studies into jobs. Equal work gets an equal name, whichever study asks for it, and is done once."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from qkdcore._analysis.relaxations import Relaxation, plan_relaxations
from qkdcore._analysis.size import eigenvalue_work
from qkdcore._errors import InputError
from qkdcore._model.cover import cover_receiver
from qkdcore._model.scenario import Analysis, Scenario
from qkdcore._model.witnesses import WITNESSES
from qkdcore._result import KeyRateResult
from qkdcore._store.atomic import atomic_path
from qkdcore._workflow import layout
from qkdcore._workflow.captions import caption
from qkdcore._workflow.code import code_digest
from qkdcore._workflow.cost import Cost, estimate, resources
from qkdcore._workflow.digests import digest
from qkdcore._workflow.orders import (
    AnalysisTask,
    BoundsTask,
    ObservationsTask,
    PovmTask,
    SolveTask,
    TailsTask,
    Task,
    WitnessTask,
)
from qkdcore._workflow.schedule import Schedule, ScheduledJob
from qkdcore._workflow.study import Curve, Point, SolvedStudy, Stored, Study, describe_point

SCRIPTS = {
    "povm": "build_povm.py",
    "minima": "find_minima.py",
    "observations": "observe.py",
    "bounds": "bound_photon_numbers.py",
    "solve": "solve.py",
    "certificate": "restore_certificate.py",
    "study": "present_study.py",
    "table": "tabulate.py",
    "finish": "finish.py",
}
CHUNK_POINTS = 32  # starting a job costs as much as about ten small solves
_SOLVE_SECONDS = 15  # a chunk of larger problems is split further
_MOST_WITNESS_WORK = 2e10
_BENCHMARKED = ("minima", "solve")

Value = TypeVar("Value")


def plan_run(studies: Sequence[Study], scripts: Path) -> Schedule:
    """Writes the orders that are new. Raises InputError for a problem past the size limits."""
    planner = _Planner(scripts)
    solved = [planner.add_minima(study) if study.witness else planner.add_rates(study) for study in studies]
    planner.add_presentation(solved)
    planner.add_lost_certificates()
    return planner.schedule


class _Planner:
    def __init__(self, scripts: Path) -> None:
        self.schedule = Schedule({kind: {} for kind in SCRIPTS})
        self._code = {kind: code_digest(scripts / script) for kind, script in SCRIPTS.items()}
        self._relaxations: dict[str, tuple[Relaxation, ...]] = {}
        self._points: dict[str, tuple[SolveTask, list[str]]] = {}

    def add_rates(self, study: Study) -> SolvedStudy:
        results, observations = [], []
        for curve in study.curves:
            chunks = [self._add_chunk(study, curve, points) for points in _chunks(curve.points)]
            results.append(tuple(place for solved, _ in chunks for place in solved))
            observations.append(tuple(place for _, observed in chunks for place in observed))
        squashing = study.style and study.style.squashing_line
        return SolvedStudy(study, tuple(results), tuple(observations) if squashing else ())

    def _add_chunk(
        self, study: Study, curve: Curve, points: Sequence[Point]
    ) -> tuple[list[Stored], list[Stored]]:
        scenarios = [point.scenario for point in points]
        observed = self._add_stage(
            "observations", [ObservationsTask(replace(s.receiver, mode_labels=()), s.data) for s in scenarios]
        )
        plans = [self._plan_point(study, curve, point) for point in points]
        povms, minima = self._add_operators(scenarios, plans)
        bounding = {
            (i, j): BoundsTask(place.item, observed[i].item, plans[i][j]) for (i, j), place in minima.items()
        }
        stored = self._add_stage("bounds", list(bounding.values()), [*minima.values(), *observed])
        bounds = {key: place.item for key, place in zip(bounding, stored, strict=True)}
        tasks = [
            SolveTask(
                scenarios[i],
                observed[i].item,
                tuple(AnalysisTask(povms[i, j].item, bounds.get((i, j)), r) for j, r in enumerate(plan)),
            )
            for i, plan in enumerate(plans)
        ]
        inputs = [*povms.values(), *observed, *stored]
        solved = [place for part in _short_runs(tasks) for place in self._add_stage("solve", part, inputs)]
        for place, task in zip(solved, tasks, strict=True):
            self.schedule.solved_in[place.item] = place.file
            self._points[place.item] = task, _files(inputs)
        return solved, observed

    def _plan_point(self, study: Study, curve: Curve, point: Point) -> tuple[Relaxation, ...]:
        receiver, analysis = point.scenario.receiver, point.scenario.analysis
        key = digest([receiver, analysis])
        if key not in self._relaxations:
            try:
                self._relaxations[key] = plan_relaxations(point.scenario)
            except InputError as error:
                raise InputError(f"{describe_point(study, curve, point)}: {error}") from None
        return self._relaxations[key]

    def _add_operators(
        self, scenarios: Sequence[Scenario], plans: Sequence[Sequence[Relaxation]]
    ) -> tuple[dict[tuple[int, int], Stored], dict[tuple[int, int], Stored]]:
        """POVMs and minima by (point, analysis). Each kind of analysis has its own files, to share them."""
        alike = defaultdict(list)
        for i, plan in enumerate(plans):
            for j, relaxation in enumerate(plan):
                alike[relaxation.name].append((i, j))
        povms: dict[tuple[int, int], Stored] = {}
        minima: dict[tuple[int, int], Stored] = {}
        for keys in alike.values():
            relaxations = [plans[i][j] for i, j in keys]
            built = self._add_stage("povm", [PovmTask(r.optics, r.povm_depth) for r in relaxations])
            povms |= zip(keys, built, strict=True)
            if relaxations[0].style != "cutoff":
                tasks = [
                    TailsTask(povms[i, j].item, plans[i][j], _minima_method(scenarios[i])) for i, j in keys
                ]
                minima |= zip(keys, self._add_stage("minima", tasks, built), strict=True)
        return povms, minima

    def add_minima(self, study: Study) -> SolvedStudy:
        assert study.witness
        by_table = defaultdict(list)  # curves share their jobs, but an edited table must rerun only its own
        for index, curve in enumerate(study.curves):
            _require_minima(study, curve)
            by_table[curve.points[0].efficiency_file].append(index)
        results: dict[int, Stored] = {}
        for indices in by_table.values():
            scenarios = [study.curves[index].points[0].scenario for index in indices]
            optics = [cover_receiver(scenario.receiver, "listed") for scenario in scenarios]
            built = self._add_stage("povm", [PovmTask(each, study.max_photons) for each in optics])
            tasks = [
                WitnessTask(
                    povm.item,
                    len(each.modes),
                    scenario.receiver.dark_count,
                    study.witness,
                    study.max_photons,
                    _minima_method(scenario),
                )
                for povm, each, scenario in zip(built, optics, scenarios, strict=True)
            ]
            results |= zip(indices, self._add_stage("minima", tasks, built), strict=True)
        return SolvedStudy(study, tuple((results[index],) for index in range(len(study.curves))))

    def _add_stage(self, stage: str, tasks: Sequence[Task], inputs: Iterable[Stored] = ()) -> list[Stored]:
        """One job for all the tasks, and where each one's item will lie."""
        if not tasks:
            return []
        items = [digest([self._code[stage], task]) for task in tasks]
        order, files = dict(sorted(dict(zip(items, tasks, strict=True)).items())), _files(inputs)
        name = digest([list(order), files])
        output = layout.stage_file(stage, name)
        if name not in self.schedule.jobs[stage]:
            self._add_job(stage, name, name, order, files, map(estimate, order.values()))
            self.schedule.targets.append(output)
            self.schedule.files += [output, *[layout.benchmark_file(stage, name)] * (stage in _BENCHMARKED)]
        return [Stored(output, item) for item in items]

    def add_presentation(self, studies: Sequence[SolvedStudy]) -> None:
        products = [layout.KEY_RATES]
        for solved in studies:
            self._add_summary("study", solved.study.name, solved, [solved], caption(solved.study))
            products += layout.study_files(solved.study.name).values()
        plain = [SolvedStudy(replace(s.study, title="", style=None), s.results) for s in studies]
        rates = [solved for solved in plain if not solved.study.witness]
        self._add_summary("table", "key_rates", rates, rates)
        self.schedule.files += [*products, *map(layout.certificate_file, self._points)]
        self.schedule.files += [layout.log_file("certificate", point) for point in self._points]
        self.schedule.files.append(layout.log_file("finish", "finish"))
        self.schedule.targets.append(layout.FINISHED)
        order = sorted(set(self.schedule.files))
        self._add_job("finish", "finish", digest([self._code["finish"], order]), order, products, ())

    def _add_summary(
        self, kind: str, name: str, order: object, studies: Sequence[SolvedStudy], text: str = ""
    ) -> None:
        files = sorted({file for solved in studies for file in solved.files})
        points = [point for solved in studies for curve in solved.study.curves for point in curve.points]
        modes = max((len(point.scenario.receiver.modes) for point in points), default=0)
        cost = Cost(seconds=2e-3 * len(points), peak_mb=100 + 0.02 * len(points) + 1e-3 * modes)
        self._add_job(kind, name, digest([self._code[kind], order]), order, files, [cost], text)

    def add_lost_certificates(self) -> None:
        """A solve job cannot declare its certificates, as a failed point has none; so look for them here."""
        absent = defaultdict(list)
        for point, file in self.schedule.solved_in.items():
            if not Path(layout.certificate_file(point)).exists() and Path(file).exists():
                absent[file].append(point)
        for file, points in absent.items():
            from qkdcore._store import read_stage

            results = read_stage(file, KeyRateResult)
            for point in (point for point in points if isinstance(results[point], KeyRateResult)):
                task, inputs = self._points[point]
                self._add_job("certificate", point, point, {point: task}, [*inputs, file], [estimate(task)])
                self.schedule.targets.append(layout.certificate_file(point))

    def _add_job(
        self,
        kind: str,
        name: str,
        order_digest: str,
        order: object,
        inputs: list[str],
        costs: Iterable[Cost],
        text: str = "",
    ) -> None:
        path = layout.ORDERS / f"{kind}-{digest([order_digest, inputs])}.pickle"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as partial:
                partial.write_bytes(pickle.dumps((order, inputs)))
        self.schedule.jobs[kind][name] = ScheduledJob(str(path), inputs, *resources(costs), text)
        self.schedule.files.append(layout.log_file(kind, name))


def _chunks(values: Sequence[Value]) -> Iterator[Sequence[Value]]:
    """Counted from the start, so that a longer sweep keeps its full chunks."""
    return (values[start : start + CHUNK_POINTS] for start in range(0, len(values), CHUNK_POINTS))


def _short_runs(tasks: Sequence[SolveTask]) -> Iterator[list[SolveTask]]:
    run: list[SolveTask] = []
    seconds = 0.0
    for task in tasks:
        if run and seconds >= _SOLVE_SECONDS:
            yield run
            run, seconds = [], 0.0
        run.append(task)
        seconds += estimate(task).seconds
    yield run


def _files(places: Iterable[Stored]) -> list[str]:
    return sorted({place.file for place in places})


def _minima_method(scenario: Scenario) -> Analysis:
    """The part of the analysis that minima depend on."""
    if scenario.analysis.minima == "eigenvalue":
        return Analysis()
    return Analysis(minima=scenario.analysis.minima, sdp_solver=scenario.analysis.sdp_solver)


def _require_minima(study: Study, curve: Curve) -> None:
    receiver = curve.points[0].scenario.receiver
    modes, witnesses = sum(map(any, receiver.modes)), WITNESSES[receiver.scheme]
    if study.witness not in witnesses:
        problem = f"the {receiver.scheme} scheme has the witnesses {' and '.join(witnesses)}"
    elif receiver.efficiency_tolerance:
        problem = "minima are shown for the listed efficiencies, so set receiver.efficiency_tolerance to 0"
    elif not modes:
        problem = "no detector responds in any mode"
    elif eigenvalue_work(modes, study.max_photons, False) > _MOST_WITNESS_WORK:
        problem = f"{modes} modes with {study.max_photons} photons are too many: reduce minima.max_photons"
    else:
        return
    raise InputError(f"{describe_point(study, curve, curve.points[0])}: {problem}.")
