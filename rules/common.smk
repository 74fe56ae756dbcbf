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
    CURVES = {name: plan_parts(study) for name, study in STUDIES.items()}
    RUNS = {
        name: {run.name: run for run in study.runs or ()}
        for name, study in STUDIES.items()
    }

for note in readers_notes(STUDIES.values()):
    logger.warning(note)


# Files that the config does not name have no rule, and so are left as they are.
wildcard_constraints:
    study="|".join(STUDIES),
    curve=r"[\w.-]+",
    run=r"[\w-]+",


def curve_of(wildcards):
    if wildcards.curve not in CURVES[wildcards.study]:
        raise WorkflowError(
            f"The curves of {wildcards.study} are {', '.join(CURVES[wildcards.study])}."
        )
    return CURVES[wildcards.study][wildcards.curve]


def run_of(wildcards):
    return RUNS[wildcards.study][wildcards.run]


# Inputs


def users_files(*paths):
    """Snakemake would take {this} or <this> for a pattern, and an archived plan for an output that it may
    delete. Such a file is left out here, and its content still counts, by its digest.
    """
    plain = (str(path) for path in paths if Path(path).is_file())
    return [
        local(path)
        for path in plain
        if not re.search("[{}<>]|results/certificates/", path)
    ]


def unless_archived(file):
    def files(wildcards):
        return (
            []
            if Path(rules.restore_certificate.output[0].format(**wildcards)).exists()
            else file
        )

    return files


def tables(key):
    def paths(wildcards):
        curve = curve_of(wildcards)
        return users_files(
            *(table_path(path, Path(curve.folder)) for path in curve.tables(key))
        )

    return paths


def best_settings(wildcards):
    return [f"results/optimize/{wildcards.study}/{wildcards.curve}.json"] * curve_of(
        wildcards
    ).optimizes


def curve_files(pattern, applies):
    """The files of those of a study's curves for which `applies(study, curve)`."""

    def files(wildcards):
        study, curves = STUDIES[wildcards.study], CURVES[wildcards.study]
        return expand(
            pattern,
            study=study.name,
            curve=[n for n in curves if applies(study, curves[n])],
        )

    return files


def studies_with(applies):
    return [name for name, study in STUDIES.items() if applies(study)]


def stage_files(wildcards):
    """They are results too, so a deleted one is rebuilt."""
    return [
        f"results/{stage}/{study}/{name}.h5"
        for study, curves in CURVES.items()
        for name, curve in curves.items()
        for stage in layout.STAGES[: 2 if curve.witness else None]
    ]


def params_as_file(rule_name, is_incomplete=lambda output: False):
    """A file that changes when the job's params do. Snakemake ignores params under `--rerun-triggers mtime`
    and once its records are lost, and a rate must not be stale even then."""

    def path(wildcards):
        own_rule = getattr(rules, rule_name)
        tracked = [
            p
            for p in own_rule.params
            if not callable(p) or "input" not in inspect.signature(p).parameters
        ]
        stamp = digest([p(wildcards) if callable(p) else p for p in tracked])
        output = own_rule.output[0].format(**wildcards)
        file = Path(".snakemake/params", re.sub(r"^/|\.\./", "", output), "digest")
        if is_incomplete(output):
            stamp += secrets.token_hex()
        if not (file.exists() and file.read_text().startswith(stamp)):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(stamp)
        return local(str(file))

    return path


# Params


def digest_of(tasks_of):
    return lambda wildcards: digest(tasks_of(curve_of(wildcards)))


def code_of(*scripts):
    return code_digest(*(SCRIPTS / script for script in scripts))


def command(script, settings=lambda wildcards: {}, **more):
    """Snakemake does not compare a param that takes `input`, so a moved project or Python reruns nothing."""

    def line(wildcards, input, output):
        job = Job(dict(input.items()), list(output), settings(wildcards) | more)
        return command_line(SCRIPTS / script, job)

    return line


def points(wildcards):
    return curve_settings(curve_of(wildcards))


def study_settings(wildcards):
    alone = SETTINGS | {
        "studies": {wildcards.study: SETTINGS["studies"][wildcards.study]}
    }
    return {
        "file": str(CONFIG_FILE),
        "config": alone,
        "digest": digest(STUDIES[wildcards.study]),
    }


def names_in_use():
    return [
        *STUDIES,
        *(
            f"{study}/{name}"
            for study in STUDIES
            for name in (*CURVES[study], *RUNS[study])
        ),
    ]


def list_leftovers(key_rates):
    found = leftovers(Path(key_rates).parent, names_in_use())
    return "".join(f"\n  {path}" for path in found) or "nothing."


def doubling(estimate):
    """A resource's estimate, doubled for each retry."""
    return lambda wildcards, attempt: estimate(curve_of(wildcards)) * 2 ** (attempt - 1)
