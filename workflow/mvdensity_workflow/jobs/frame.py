"""The frame around every script: its log, its warnings, the cause of a failure, and its origin."""

import gc
import os
import platform
import re
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mvdensity_workflow.jobs.printing import escape_unencodable
from mvdensity_workflow.tracking import user_files, warned
from mvdensity_workflow.tracking.kept import KEPT, KeptSystems
from mvdensity_workflow.tracking.origins import (
    CurrentState,
    Recipe,
    result_digests,
    results_made,
    results_read,
)

# Of the warnings that differ only in their numbers, the terminal shows so many: enough to see how
# the numbers vary, without a line for each system. The log has them all.
SIMILAR_SHOWN = 3
# The seconds for which warnings are held back, to be put in order. Most jobs end sooner.
WARNING_DELAY = 30
ORPHAN_DELAY = 1  # seconds before a job looks whether Snakemake is still there; most end sooner


@dataclass(frozen=True)
class Job:
    """`input` and `output` have the paths that the rule names. The user's start at `folder`."""

    input: Any
    output: Any
    threads: int
    folder: Path
    kept: KeptSystems | None = None


Main = Callable[[Job, Any], None]


def job_label(rule: str, wildcards: Iterable[str]) -> str:
    """The name of a rule of figures spells the "/" and "=" of a sweep's run in hexadecimal."""
    if "_2f_" in rule:
        rule = re.sub(r"_(2[b-f]|3d)_", lambda match: chr(int(match[1], 16)), rule)
    return " ".join([rule, *wildcards])


def run(main: Main) -> None:
    """Call a script's `main(job, settings)`."""
    snakemake = main.__globals__["snakemake"]
    label = job_label(snakemake.rule, snakemake.wildcards)
    heading = f"{label}: started {time.strftime('%Y-%m-%d %H:%M:%S')} on {platform.node()}"
    started = time.perf_counter()
    ending = ["interrupted"]
    escape_unencodable(sys.stdout)
    warned.collect()
    told: set[str] = set()
    threading.Thread(target=_keep_telling, args=(label, told), daemon=True).start()
    threading.Thread(
        target=_end_with, args=(snakemake.params.recipe.launcher,), daemon=True
    ).start()
    try:
        _make(main, snakemake)
        ending = [f"finished in {time.perf_counter() - started:.2f} s"]
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        from mvdensity_workflow.user_code.loading import describe

        ending = [traceback.format_exc(), f"failed: {describe(error)}"]
        sys.exit(f"mvdensity: {label} {ending[-1]}")
    finally:
        gc.freeze()  # no collection is needed at exit
        said = _warnings(label)
        log = Path(snakemake.log[0])
        with suppress(OSError):  # a full disk must not hide the cause
            log.write_text("\n".join([heading, *said, *ending, ""]), encoding="utf-8")
        _tell(warned.abridged(said, SIMILAR_SHOWN), told)
        if untold := len(set(said) - told):
            _tell([f"{label}: {untold} more such warnings are in {log}"], told)


def _warnings(label: str) -> list[str]:
    return [f"{label}: {warning.text}" for warning in warned.worst_first()]


def _tell(lines: list[str], told: set[str]) -> None:
    """Print those that are not yet told, in one piece, as other jobs share the terminal."""
    text = "".join(f"{line}\n" for line in lines if line not in told)
    told.update(lines)
    with suppress(OSError):  # it may be a pipe that was closed
        sys.stderr.write(text)


def _keep_telling(label: str, told: set[str]) -> None:
    """The user of a long job should not have to wait for its end to hear that it is of no use."""
    while True:
        time.sleep(WARNING_DELAY)
        _tell(warned.abridged(_warnings(label), SIMILAR_SHOWN), told)


def _end_with(launcher: int) -> None:
    """If Snakemake alone is killed, its lock is gone, and the next run would start this job too."""
    time.sleep(ORPHAN_DELAY)
    import psutil

    with suppress(psutil.NoSuchProcess):
        psutil.Process(launcher).wait()
    os._exit(1)


def _make(main: Main, snakemake: Any) -> None:
    """Make the job's results, and then write their origin."""
    settings = snakemake.params.settings
    recipe: Recipe = snakemake.params.recipe
    job = Job(snakemake.input, snakemake.output, snakemake.threads, recipe.folder)
    origin_path = job.output.get("origin")
    if origin_path is None:  # it makes no result, as `verify`
        main(job, settings)
        return

    read = results_read(job.input)
    inputs = result_digests(read, origin_path)
    kept = KeptSystems(Path(origin_path).parents[1] / KEPT, recipe, settings, inputs)
    user_files.ignore([*read, kept.folder])
    main(replace(job, kept=kept), settings)

    files = user_files.stop()
    replace(
        CurrentState(recipe.folder).origin(recipe.code, settings, files),
        code=recipe.code.digest_as_run(),
        inputs=inputs,
        outputs=result_digests(results_made(job.output), origin_path),
        warnings=warned.worst_first(),
    ).write(origin_path)
    kept.clear()
