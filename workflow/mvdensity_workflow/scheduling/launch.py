"""How Snakemake is started for `mvdensity run`, and how it starts the script of a job."""

import os
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import snakemake.cli
from snakemake.script import PythonScript

from mvdensity_workflow import ROOT


def run_workflow(arguments: Iterable[str]) -> None:
    """Run it in this process, so that the exit status and the signals are Snakemake's own."""
    # Jobs must find this environment's Python, activated or not.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    sys.path.insert(0, str(Path.cwd()))  # as `python -m` does: a model may import from there
    snakemake.cli.main([f"--snakefile={ROOT / 'Snakefile'}", *arguments])


@cache
def quote_python() -> None:
    """Snakemake leaves the path of Python unquoted, so a space in it would fail every job."""
    own = getattr(PythonScript, "_execute_cmd", None)
    if own is None:
        return

    def execute(script: Any, command: str, **options: Any) -> Any:
        return own(script, command.replace("{py_exec}", "{py_exec:q}"), **options)

    PythonScript._execute_cmd = execute
