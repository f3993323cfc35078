"""The command `mvdensity`: its version, its help and its exit status."""

import json
import re
import sys
from importlib import metadata

import pytest
from project import run
from snakemake.cli import get_argument_parser

import mvdensity as mv
from mvdensity_workflow.cli import RUN_HELP, main


def test_the_command_and_the_package_have_the_version_of_the_library(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"mvdensity {mv.__version__}\n"
    assert metadata.version("mvdensity") == mv.__version__


def test_a_checkout_records_its_own_version_whatever_is_installed(project):
    project.edit("src/mvdensity/__init__.py", f'"{mv.__version__}"', '"7.7"')
    project.snakemake("--force", "provenance")
    record = json.loads((project.folder / "runs/tiny/results/provenance.json").read_bytes())
    assert record["versions"]["mvdensity"] == "7.7"


@pytest.mark.parametrize("words", ["-h", "--help", "verify --configfile absent.yaml -h"])
def test_the_help_of_run_fits_a_small_screen(capsys, words):
    main(["run", *words.split()])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("usage: mvdensity run")
    assert len(lines) <= 22  # which leaves a line for the command, and one for the next prompt
    assert max(map(len, lines)) < 80


def test_the_help_of_run_names_only_what_exists(finished):
    targets = re.findall(r"^  (\w+)", RUN_HELP, re.M)
    assert targets == ["all", "verify", "verdict", "studies", "renew_reference"]
    assert set(targets) <= set(re.findall(r"^\w+", finished.snakemake("--list-rules"), re.M))
    flags = set(re.findall(r"^  (-[\w-]+)", RUN_HELP, re.M))
    assert flags
    assert flags <= set(re.findall(r"-[\w-]+", get_argument_parser().format_help()))


def test_a_failed_verify_fails_the_command_where_exec_returns_at_once(project):
    """On Windows, `os.execv` starts another process, and ends this one with status 0."""
    project.edit("tiny_reference.csv", "burgers,peak,order 1 n 32,", "burgers,peak,order 1 n 32,9")
    program = (
        "import os; os.execv = os.execvp = lambda *_: os._exit(0)\n"
        "from mvdensity_workflow.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "run", "verify", "-c2", "--configfile=tiny.yaml"]
    assert "MISMATCH burgers, peak, order 1 n 32" in run(command, project.folder, succeeds=False)
