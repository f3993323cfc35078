"""The results folder as a run starts: its lock, and what earlier runs have left in it."""

import sys
from functools import cache
from pathlib import Path

import filelock

from mvdensity_workflow.scheduling.job_origins import Job
from mvdensity_workflow.scheduling.parts import PARTED


def lock(jobs: list[Job]) -> None:
    """Hold the results folders of these jobs until this process ends, however it ends."""
    for results in {job.rule.module_globals["RESULTS"] for job in jobs}:
        _held(results.resolve())


@cache
def _held(results: Path) -> filelock.BaseFileLock:
    held = filelock.FileLock(results / ".lock", thread_local=False)
    try:
        results.mkdir(parents=True, exist_ok=True)
        held.acquire(blocking=False)
    except filelock.Timeout as error:
        raise ValueError(
            f"another run is writing to {results}. Wait for it, or choose another `output`"
        ) from error
    except (OSError, NotImplementedError):  # a read-only folder, or a file system without locks
        pass
    return held


def check_tables(job: Job, has_changed: bool, replaced: list[str]) -> None:
    """Stop the run rather than write over a table that may be wanted, or hide a damaged disk.

    A table of a later release always stops it. A damaged one does, unless its job `has_changed`
    and would make it again anyway. So does a foreign one, unless it is among those `replaced`,
    which will be set aside.
    """
    for path in job.output:
        if path.endswith(".parquet") and Path(path).exists():
            from mvdensity_workflow.tables import parquet  # Arrow is slow to import

            try:
                with parquet.opened(path):
                    pass
            except parquet.DamagedTable:
                if not has_changed:
                    raise
            except parquet.ForeignTable:
                if path not in replaced:
                    raise


def set_aside(replaced: list[str]) -> None:
    """Keep the tables among these files, which are about to be made again: one may be an edit."""
    for path in replaced:
        if path.endswith(".parquet"):
            aside = Path(path).replace(f"{path}.replaced")
            print(
                f"mvdensity: warning: {path} is not the table that this config made, and is made "
                f"again. What was there is now {aside}",
                file=sys.stderr,
            )


def name_leftovers(results: Path, outputs: list[str]) -> None:
    """Tables that the config no longer asks for are kept, but should not pass for its results."""

    def whole(path: Path) -> Path:
        return path.parent if path.parent.name in PARTED else path

    found = set(map(whole, results.glob("*/**/*.parquet")))
    for path in sorted(found - {whole(Path(output)) for output in outputs}):
        print(f"mvdensity: {path} is not from this config", file=sys.stderr)
