"""One line per job in the terminal. Snakemake's log, in .snakemake/log, still has everything."""

import logging
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import psutil
from snakemake.logging import logger
from snakemake.shell import shell
from snakemake_interface_logger_plugins.common import LogEvent

from mvdensity_workflow.jobs.frame import job_label
from mvdensity_workflow.jobs.printing import escape_unencodable

HIDDEN_EVENTS = {
    LogEvent.WORKFLOW_STARTED,
    LogEvent.RESOURCES_INFO,
    LogEvent.RUN_INFO,
    LogEvent.JOB_INFO,
    LogEvent.JOB_STARTED,
    LogEvent.JOB_FINISHED,
}
HIDDEN_TEXTS = (
    "Assuming unrestricted shared filesystem",
    "Building DAG of jobs",
    "Using shell:",
    "Conda environments: ignored",
    "Activating conda environment",
    "Select jobs to execute",
    "returned non-zero exit status 1.",  # the job has printed its cause
    "Job failed, going on with independent jobs",
)
INTERRUPTED = "mvdensity: interrupted. Finished work is kept; run the same command to go on"


def install(workflow: Any) -> None:
    """A dry run, --verbose and --printshellcmds keep Snakemake's own display."""
    escape_unencodable(sys.stdout)
    shown = workflow.output_settings
    if shown.dryrun or not workflow.is_main_process:
        return
    for handler in logger.handlers:
        if isinstance(handler, logging.FileHandler):
            escape_unencodable(handler.stream)
        elif handler.name == "DefaultStreamHandler":
            handler.stream = _Unbreakable(handler.stream)
            _end_on_interrupt(handler)
            if not (shown.verbose or shown.printshellcmds):
                lines = Lines(handler.formatter)
                handler.filters.insert(0, lines)  # it must also see what --quiet then drops
                handler.setFormatter(lines)


def _end_on_interrupt(handler: logging.Handler) -> None:
    """On Ctrl-C, end the local jobs at once, and say one line. No result is ever half written.

    The terminal sends its signal to the jobs too. They ignore it, as each would print a traceback.
    Windows has no bash to arrange that, so there they end by themselves.
    """

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C ends all at once
        handler.setLevel(logging.CRITICAL + 1)
        with suppress(OSError):
            print(f"\n{INTERRUPTED}", file=sys.stderr)
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                process.terminate()
        sys.exit(128 + signal.SIGINT)  # on which Snakemake cancels its jobs on a cluster

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # a program may run Snakemake in a thread, which has no signals
            signal.signal(signal.SIGINT, interrupt)
            if Path(shell.get_executable() or "").name == "bash":
                shell.prefix("set -euo pipefail; trap '' INT; ")


class _Unbreakable:
    """A stream that may be a closed pipe, as after `| head`. Snakemake would hang on that error.

    On Windows the error is a plain OSError, and no BrokenPipeError.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Lines(logging.Formatter):
    """Both the filter and the formatter of a handler."""

    def __init__(self, standard: Any) -> None:
        super().__init__()
        self.standard = standard
        self.labels: dict[int, str] = {}
        self.finished = ""
        self.failures: dict[int, str] = {}

    def filter(self, record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == LogEvent.JOB_INFO:
            self.labels[record.jobid] = job_label(record.rule_name, record.wildcards.values())
        elif event == LogEvent.JOB_FINISHED:
            self.finished = self.labels.get(record.job_id, "")
        return event not in HIDDEN_EVENTS and not any(t in str(record.msg) for t in HIDDEN_TEXTS)

    def format(self, record: Any) -> str:
        event = getattr(record, "event", None)
        if event == LogEvent.PROGRESS:
            clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # a job's bar may be on the line
            return f"{clear}[{record.done:{len(str(record.total))}}/{record.total}] {self.finished}"
        if event == LogEvent.JOB_ERROR and record.log and not self.standard.show_failed_logs:
            label = self.labels.get(record.jobid, record.rule_name)
            cause = _cause(Path(record.log[0])) or record.rule_msg or "no cause is on record"
            self.failures[record.jobid] = f"Error in {label}: {cause} (log: {record.log[0]})"
            return f"[failed] {label}"
        text = self.standard.format(record)
        if text.startswith("Exiting because a job execution failed") and self.failures:
            return "\n".join(self.failures.values())  # the causes may have scrolled out of sight
        return text


def _cause(log: Path) -> str:
    with suppress(OSError, ValueError):
        return log.read_text(encoding="utf-8").partition("\nfailed: ")[2].strip()
    return ""
