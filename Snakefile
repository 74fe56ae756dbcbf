# From tables of efficiencies and counts to certified keys. docs/reference/workflow.md describes the config.

from contextlib import suppress
from pathlib import Path

from snakemake.utils import min_version

from qkdcore._workflow.bookkeeping import embedding, hooks, short_log
from qkdcore._workflow.studies.config_files import needs_default_file

min_version("9.20")

# Inside another workflow, the hooks, the log and the report's first page are the host's.
IS_MAIN = len(workflow.included_stack) == 1

if needs_default_file(config, workflow.configfiles):
    # common.smk reads the file again, and says better what is wrong with it.
    with suppress(WorkflowError, OSError, ValueError):

        configfile: "config/config.yaml"


include: "rules/common.smk"
include: "rules/optimize.smk"
include: "rules/povm.smk"
include: "rules/minima.smk"
include: "rules/observations.smk"
include: "rules/bounds.smk"
include: "rules/solve.smk"
include: "rules/witnesses.smk"
include: "rules/runs.smk"
include: "rules/results.smk"


rule all:
    name:
        embedding.target_name(workflow)
    default_target: True
    input:
        "results/summary.txt",
        expand("results/{job}.h5", job=CURVE_JOBS),  # stages are results too, so a deleted one is rebuilt


if IS_MAIN:
    short_log.apply(logger, workflow.output_settings)

    report: "rules/captions/workflow.rst"

    onstart:
        hooks.lock_folder()
        hooks.notice_interruptions()

    onsuccess:
        hooks.cancel_timers()
        logger.info(hooks.last_words(Path("results/summary.txt")), extra={"summary": True})

    onerror:
        hooks.cancel_timers()
        hooks.explain_failure(Path("results"))


if not IS_MAIN:
    embedding.offer_default_target(workflow)
