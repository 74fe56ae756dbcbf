"""The workflow's target, when a larger workflow includes it."""

from typing import Any


def target_name(workflow: Any) -> str:
    """A host that already has a rule `all` keeps it."""
    return "qkdcore_all" if workflow.is_rule("all") and workflow.modifier.is_main_snakefile() else "all"


def offer_default_target(workflow: Any) -> None:
    """So that a bare `snakemake` builds our target, if the host has no first rule that could be one.

    Snakemake forgets the default target of an included file, so it is set once the whole host has been read.
    """
    ours, check = workflow.default_target, workflow.check

    def check_with_default() -> None:
        if workflow.default_target is None or workflow.get_rule(workflow.default_target).has_wildcards():
            workflow.default_target = ours
        check()

    workflow.check = check_with_default
