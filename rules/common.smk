import sys
from pathlib import Path

from qkdcore._workflow import layout, lifecycle

SCRIPTS = Path(workflow.basedir) / "scripts"
SCHEDULE = lifecycle.prepare(
    SCRIPTS,
    workflow.config_settings.configfiles,
    workflow.config_settings.config,
    workflow.is_main_process,
)

# Rules use `shell`, as `script` fails if the path of Python holds a space.
PYTHON = sys.executable


wildcard_constraints:
    digest=layout.DIGEST,
    study=layout.STUDY_NAME,


def scheduled(kind, wildcards):
    """The planned job. A rule without a wildcard has only one."""
    jobs = SCHEDULE.jobs[kind]
    name = wildcards[0] if wildcards else next(iter(jobs))
    if name not in jobs:
        raise WorkflowError(f"The config has no {kind} named {name}.")
    return jobs[name]


def order_of(kind):
    """The order's name is a digest of the job's parameters and code, so a new order reruns the job."""
    return lambda wildcards: scheduled(kind, wildcards).order


def inputs_of(kind):
    return lambda wildcards: scheduled(kind, wildcards).inputs


def doubling(kind, resource):
    """The planned amount, doubled for each retry."""

    def amount(wildcards, attempt):
        return getattr(scheduled(kind, wildcards), resource) * 2 ** (attempt - 1)

    return amount


def caption_of(wildcards):
    return scheduled("study", wildcards).caption
