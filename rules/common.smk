# The config's studies, and the functions that give the rules their inputs and params.

import inspect
import re
import secrets
from pathlib import Path

from qkdcore._input.tables import table_path
from qkdcore._report.captions import caption, readers_notes
from qkdcore._workflow import cost, hooks, layout, tasks
from qkdcore._workflow.archive import lost_certificates
from qkdcore._workflow.code import code_digest
from qkdcore._workflow.config_files import written_config
from qkdcore._workflow.digests import digest
from qkdcore._workflow.expansion import load_studies
from qkdcore._workflow.job import Job, command_line
from qkdcore._workflow.leftovers import leftovers
from qkdcore._workflow.plan import plan_parts
from qkdcore._workflow.stage import curve_settings

SCRIPTS = layout.workflow_folder() / "scripts"

with hooks.exit_on_error():
    SETTINGS, CONFIG_FILE = written_config(config, workflow.configfiles)
    STUDIES = {study.name: study for study in load_studies(CONFIG_FILE, SETTINGS)}
    CURVES = {(study.name, part.name): part for study in STUDIES.values() for part in plan_parts(study)}
    RUNS = {(study.name, run.name): run for study in STUDIES.values() for run in study.runs or ()}

NAMES_IN_USE = [*STUDIES, *map("/".join, [*CURVES, *RUNS])]
STUDIES_OF_RATES = [name for name, study in STUDIES.items() if study.has_rates]
STUDIES_OF_RUNS = [name for name, study in STUDIES.items() if study.runs is not None]
STAGE_FILES = [
    f"results/{stage}/{study}/{name}.h5"
    for (study, name), curve in CURVES.items()
    for stage in (("povm", "minima") if curve.witness else layout.STAGES)
]

for note in readers_notes(STUDIES.values()):
    logger.warning(note)


def curve_of(wildcards):
    return CURVES[wildcards.study, wildcards.curve]


def run_of(wildcards):
    return RUNS[wildcards.study, wildcards.run]


def output_of(rule_name, wildcards):
    """With the prefix of a module, if there is one."""
    return getattr(rules, rule_name).output[0].format(**wildcards)


def users_files(*paths):
    """Snakemake would take {this} or <this> for a pattern, and an archived plan for an output that it may
    delete. Such a file is left out here, and its content still counts, by its digest."""
    existing = (str(path) for path in paths if Path(path).is_file())
    return [local(path) for path in existing if not re.search("[{}<>]|results/certificates/", path)]


def tables(key):
    def paths(wildcards):
        curve = curve_of(wildcards)
        return users_files(*(table_path(path, Path(curve.folder)) for path in curve.tables(key)))

    return paths


def best_settings(wildcards):
    return "results/optimize/{study}/{curve}.json" if curve_of(wildcards).optimizes else []


def study_files(pattern, jobs, applies):
    """A file for each of the study's curves, or runs, for which `applies(study, curve)`."""

    def files(wildcards):
        study = STUDIES[wildcards.study]
        names = [name for (of, name), job in jobs.items() if of == study.name and applies(study, job)]
        return expand(pattern, study=study.name, name=names)

    return files


def params_as_file(rule_name, is_incomplete=lambda output: False):
    """A file that changes when the job's params do. Snakemake ignores params under `--rerun-triggers mtime`
    and once its records are lost, and a rate must not be stale even then."""

    def path(wildcards):
        params, output = getattr(rules, rule_name).params, output_of(rule_name, wildcards)
        compared = [p for p in params if not (callable(p) and "input" in inspect.signature(p).parameters)]
        stamp = digest([p(wildcards) if callable(p) else p for p in compared])
        if is_incomplete(output):
            stamp += secrets.token_hex()
        file = Path(".snakemake/params", re.sub(r"^/|\.\./", "", output), "digest")
        if not (file.exists() and file.read_text().startswith(stamp)):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(stamp)
        return local(str(file))

    return path


def digest_of(tasks_of):
    return lambda wildcards: digest(tasks_of(curve_of(wildcards)))


def code_of(*scripts):
    return code_digest(*(SCRIPTS / script for script in scripts))


def command(script, settings=lambda wildcards: {}, **more):
    """Snakemake does not compare a param that takes `input`, so a moved project or Python reruns nothing."""

    def line(wildcards, input, output):
        files = {name: [each] if isinstance(each, str) else each for name, each in input.items()}
        job = Job(files, list(output), settings(wildcards) | more)
        return command_line(SCRIPTS / script, job)

    return line


def points(wildcards):
    return curve_settings(curve_of(wildcards))


def study_settings(wildcards):
    alone = SETTINGS | {"studies": {wildcards.study: SETTINGS["studies"][wildcards.study]}}
    return {"file": str(CONFIG_FILE), "config": alone, "digest": digest(STUDIES[wildcards.study])}


def listed_leftovers(wildcards, input):
    return "".join(f"\n  {path}" for path in leftovers(Path(input.key_rates).parent, NAMES_IN_USE))


def doubling(estimate):
    """A resource's estimate, doubled for each retry."""
    return lambda wildcards, attempt: estimate(curve_of(wildcards)) * 2 ** (attempt - 1)
