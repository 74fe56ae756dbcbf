# From mismatch tables to certified key rates. docs/workflow.md describes the config.

from snakemake.utils import min_version

min_version("9.20")


include: "rules/common.smk"
include: "rules/povm.smk"
include: "rules/minima.smk"
include: "rules/observations.smk"
include: "rules/bounds.smk"
include: "rules/solve.smk"
include: "rules/results.smk"


report: "rules/captions/workflow.rst"


rule all:
    default_target: True
    input:
        SCHEDULE.targets,


onstart:
    lifecycle.start(SCHEDULE)


onerror:
    lifecycle.explain_failure()
