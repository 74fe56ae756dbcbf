"""What the profile's `quiet: [rules]` leaves of Snakemake's log: one line for each job.

Snakemake has no setting for its scheduler's remarks, and gives each finished job three lines.
"""

import logging
import re
import sys
from typing import Any

from snakemake.settings.enums import Quietness
from snakemake_interface_logger_plugins.common import LogEvent

_SCHEDULING = re.compile(r"Select jobs to execute|Execute \d+ jobs")
_ASKS_FOR_QUIET = re.compile(r"--quiet(=.*)?|-[a-z]*q")


def apply(logger: logging.Logger, settings: Any) -> None:
    if Quietness.RULES not in (settings.quiet or ()) or any(map(_ASKS_FOR_QUIET.fullmatch, sys.argv)):
        return
    if settings.dryrun or settings.printshellcmds or settings.verbose:  # these ask for the jobs themselves
        settings.quiet.discard(Quietness.RULES)
        return
    for handler in logger.handlers:
        if type(handler) is not logging.FileHandler and handler.formatter:
            handler.setFormatter(_OneLine(handler.formatter))


class _OneLine(logging.Formatter):
    """Snakemake prints nothing for an empty text."""

    def __init__(self, usual: logging.Formatter) -> None:
        super().__init__()
        self._usual, self._finished = usual, ""

    def format(self, record: logging.LogRecord) -> str:
        event = getattr(record, "event", None)
        if event == LogEvent.JOB_FINISHED:
            self._finished = record.getMessage()
            return ""
        text = self._usual.format(record)
        if event == LogEvent.PROGRESS:
            return f"{self._finished}: {text}"
        return "" if _SCHEDULING.match(str(text)) else text
