"""What `qkdcore run` shows in place of Snakemake's log: progress, warnings, errors and the summary.

Snakemake finds a plugin by the name of its package, so `qkdcore run` puts the folder above on the path.
"""

import logging
import re
import sys
import time
from datetime import timedelta

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from qkdcore._workflow.bookkeeping.hooks import failed_prints, interrupted, note_failed_write
from qkdcore._workflow.jobs.job import MEND

_BAR_WIDTH = 30
_LINES_OFF_A_TERMINAL = 4
_ROUTINE = re.compile(
    r"\s*(host:|Building DAG|Using shell|Provided |Rules claiming|Conda env|Singularity cont"
    r"|Config file .* is |Assuming unrestricted|Select jobs|Execute \d|Reasons:|Some jobs were triggered"
    r"|RuleException|Shutting down|Exiting because|Will exit after|Complete log|Elapsed"
    r"|WorkflowError:\s+At least one job)"
)
_SYSTEM_ERROR = re.compile(r"\[Errno \d+\] (.*)")


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._start = time.monotonic()
        self._has_started = False
        self._bar = ""
        self._lines = 0
        self._changed: set[str] = set()
        self._has_named_failed_write = False

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._show(record)
        except OSError as error:
            if self.common_settings.dryrun:  # its list is its result, while a real run's jobs go on
                failed_prints.append(error)

    def _show(self, record: logging.LogRecord) -> None:
        event, details = getattr(record, "event", None), vars(record)
        if event == LogEvent.PROGRESS:
            self._show_progress(details["done"], details["total"])
        elif event == LogEvent.JOB_INFO:
            self._show_cause(details["input"], str(details["reason"]), details["rule_msg"])
        elif event == LogEvent.JOB_ERROR:
            if not (details["rule_name"].endswith("finish") or interrupted.is_set()):  # a message follows
                self._say(f"A job of {details['rule_name']} failed. Its log: {', '.join(details['log'])}")
        elif event == LogEvent.RUN_INFO and self.common_settings.dryrun and not self._has_started:
            self._has_started = True
            self._say(record.getMessage())
        elif event == LogEvent.ERROR and (causes := _SYSTEM_ERROR.findall(record.getMessage())):
            self._show_failed_write(causes[-1])
        elif event in (None, LogEvent.ERROR) and not _ROUTINE.match(record.getMessage()):
            is_chatter = self._has_started and record.levelno <= logging.INFO
            if "summary" in details or not is_chatter:
                self._say(record.getMessage())

    def close(self) -> None:
        print("\r\033[K" if self._bar else "", end="", file=sys.stderr, flush=True)
        super().close()

    def _show_cause(self, inputs: list[str], reason: str, message: str | None) -> None:
        self._has_started = True
        updated = reason.partition("Updated input files: ")[2].partition("; ")[0]
        for file in sorted(set(inputs) - self._changed):
            if file in updated and not re.search(r"(^|/)(results|\.snakemake)/", file):
                self._changed.add(file)
                self._say(f"Changed: {file}")
        if message and self.common_settings.dryrun:
            self._say(message)

    def _show_failed_write(self, cause: str) -> None:
        """In place of the traceback with which Snakemake reports one of its own."""
        note_failed_write()
        if not self._has_named_failed_write:
            self._has_named_failed_write = True
            self._say(f"Error: {cause}. {MEND}")

    def _show_progress(self, done: int, total: int) -> None:
        filled, elapsed = _BAR_WIDTH * done // total, timedelta(seconds=round(time.monotonic() - self._start))
        bar = f"[{'#' * filled:.<{_BAR_WIDTH}}] {done} of {total} jobs, {elapsed}"
        if sys.stderr.isatty():
            self._bar = bar if done < total else ""
            print(f"\r\033[K{self._bar}", end="", file=sys.stderr, flush=True)
        elif (lines := _LINES_OFF_A_TERMINAL * done // total) > self._lines:
            self._lines = lines
            self._say(bar)

    def _say(self, text: str) -> None:
        clear = "\r\033[K" if self._bar else ""
        stream = sys.stdout if self.common_settings.dryrun else sys.stderr  # as Snakemake does
        print(f"{clear}{text.strip()}\n{self._bar}", end="", file=stream, flush=True)
