# The config's studies, and the functions that give the rules their inputs and params.

import re
from dataclasses import replace
from pathlib import Path

from qkdcore._input.tables.files import table_path
from qkdcore._report.captions import caption, readers_notes
from qkdcore._store.studies import read_assumptions
from qkdcore._study import CURVE_KEYS, EFFICIENCY_KEYS
from qkdcore._workflow.bookkeeping import hooks, stamps
from qkdcore._workflow.bookkeeping.leftovers import leftovers
from qkdcore._workflow.jobs.job import LAUNCHER, Job, command_line
from qkdcore._workflow.jobs.stage import curve_settings
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.code import code_digest
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.planning.layout import STAGES, WORKFLOW
from qkdcore._workflow.planning.parts import megabytes, minutes, parts
from qkdcore._workflow.studies.config_files import written_config
from qkdcore._workflow.studies.expansion import load_studies

with hooks.failures_in_words():
    SETTINGS, CONFIG_FILE = written_config(config, workflow.configfiles)
    STUDIES = {study.name: study for study in load_studies(CONFIG_FILE, SETTINGS)}

for note in readers_notes(STUDIES.values()):
    logger.warning(note)

CURVES = {
    (name, part.name): part
    for name, study in STUDIES.items()
    for curve in study.curves
    for part in ([curve] if curve.witness else parts(curve))
}
# An entangled link's POVM and minima for Alice are jobs of their own, so that Bob's do not rerun with them.
STATIONS = {
    (study, f"{name}.alice"): replace(curve, of_alice=True)
    for (study, name), curve in CURVES.items()
    if curve.is_entangled and not curve.witness
}
RUNS = {(name, run.name): run for name, study in STUDIES.items() for run in study.runs or ()}
CURVE_JOBS = [
    f"{stage}/{study}/{name}"
    for (study, name), curve in CURVES.items()
    for stage in (["witnesses"] if curve.witness else STAGES)
]
CURVE_JOBS += [f"{stage}/{study}/{name}" for study, name in STATIONS for stage in STAGES[:2]]
NAMES_IN_USE = [*STUDIES, *CURVE_JOBS, *(f"runs/{study}/{name}" for study, name in RUNS)]
NAMES_IN_USE += [f"optimize/{study}/{name}" for (study, name), curve in CURVES.items() if curve.optimizes]
STUDIES_OF_RATES = [name for name, study in STUDIES.items() if study.has_rates]
STUDIES_OF_RUNS = [name for name, study in STUDIES.items() if study.runs is not None]
NOTES_ON_RUNS = readers_notes(STUDIES[name] for name in STUDIES_OF_RUNS)


def curve_of(wildcards):
    place = wildcards.study, wildcards.curve
    return STATIONS.get(place) or CURVES[place]


def run_of(wildcards):
    return RUNS[wildcards.study, wildcards.run]


def users_files(*paths):
    """Snakemake would take {this} or <this> for a pattern, and an archived plan for an output that it may
    delete. Such a file is left out here, and its content still counts, by its digest."""
    existing = (str(path) for path in paths if Path(path).is_file())
    return [local(path) for path in existing if not re.search("[{}<>]|results/certificates/", path)]


def tables(*keys):
    def files(wildcards):
        written = (path for key in keys for path in curve_of(wildcards).tables(key))
        return users_files(*(table_path(path, CONFIG_FILE.parent) for path in written))

    return files


def own_efficiencies(wildcards):
    return tables("alice.efficiency" if curve_of(wildcards).of_alice else "receiver.efficiency")(wildcards)


def alices_minima(wildcards):
    return "results/minima/{study}/{curve}.alice.h5" if curve_of(wildcards).is_entangled else []


def best_settings(wildcards):
    curve = curve_of(wildcards)
    return f"results/optimize/{{study}}/{curve.name}.json" if curve.optimizes else []


def for_each_curve(pattern, where):
    def files(wildcards):
        study = STUDIES[wildcards.study]
        names = [name for (of, name), curve in CURVES.items() if of == study.name and where(study, curve)]
        return expand(pattern, study=study.name, name=names)

    return files


def scored_runs(wildcards):
    """Those of every study, as a copy of a run must not earn its key in another."""
    runs = RUNS if wildcards.study in STUDIES_OF_RUNS else ()
    return [f"results/runs/{study}/{name}.json" for study, name in runs]


def stored_caption(wildcards, input, output):
    """Only the finished study knows the parameters that were certified."""
    return caption(STUDIES[wildcards.study], read_assumptions(output.arrays))


def params_as_file(rule_name, cites_certificates=False):
    def path(wildcards):
        own = getattr(rules, rule_name)
        compared = [p for name, p in own.params.items() if name not in ("command", "caption")]
        params = [p(wildcards) if callable(p) else p for p in compared]
        with hooks.failures_in_words():
            return local(stamps.stamp_file(own.output[0].format(**wildcards), params, cites_certificates))

    return path


def digest_of(tasks_of):
    return lambda wildcards: digest(tasks_of(curve_of(wildcards)))


def code_of(*scripts):
    return code_digest(LAUNCHER, *(WORKFLOW / "scripts" / script for script in scripts))


def command(script, settings=lambda wildcards: {}, depth=2, **more):
    """`depth` is the number of folders between results/ and the rule's first output.

    Snakemake does not compare a param that takes `input`, so a moved project or Python reruns nothing.
    """

    def line(wildcards, input, output):
        files = {name: [each] if isinstance(each, str) else each for name, each in input.items()}
        results = Path((output or input)[0]).parents[depth]
        job = Job(files, list(output), settings(wildcards) | more, str(results), stamps.planned(output))
        with hooks.failures_in_words():
            return command_line(WORKFLOW / "scripts" / script, job)

    return line


def points(wildcards):
    return curve_settings(curve_of(wildcards))


def study_settings(wildcards):
    alone = SETTINGS | {"studies": {wildcards.study: SETTINGS["studies"][wildcards.study]}}
    return {"file": str(CONFIG_FILE), "config": alone, "digest": digest(STUDIES[wildcards.study])}


def listed_leftovers(wildcards, input):
    return "".join(f"\n  {path}" for path in leftovers(Path(input.key_rates).parent, NAMES_IN_USE))


def doubling(estimate, work_of=curve_of):
    """A resource's estimate, doubled for each retry."""
    return lambda wildcards, attempt: estimate(work_of(wildcards)) * 2 ** (attempt - 1)
