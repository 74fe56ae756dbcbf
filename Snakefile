# From tables of efficiencies and counts to certified keys. docs/reference/workflow.md describes the config.

from contextlib import suppress

from snakemake.utils import min_version

from qkdcore._workflow.bookkeeping import hooks
from qkdcore._workflow.studies.config_files import needs_default_file

min_version("9.20")

# Inside another workflow, the lock, the hooks and the report's first page are the host's.
IS_MAIN = len(workflow.included_stack) == 1
# A host that includes this file, and already has a rule `all`, keeps it.
TARGET = "qkdcore_all" if workflow.is_rule("all") and workflow.modifier.is_main_snakefile() else "all"

if IS_MAIN and workflow.is_main_process:
    hooks.claim_folder(workflow.output_settings.dryrun)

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
        TARGET
    default_target: True
    input:
        "results/summary.txt",
        expand("results/{job}.h5", job=CURVE_JOBS),  # stages are results too, so a deleted one is rebuilt


if IS_MAIN:

    report: "rules/captions/workflow.rst"

    onstart:
        hooks.start()

    onsuccess:
        hooks.cancel_timers()
        logger.info(hooks.last_words(), extra={"summary": True})

    onerror:
        hooks.cancel_timers()
        hooks.explain_failure()
