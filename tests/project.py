"""A copy of the project in a scratch folder, to run and to tamper with."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("Snakefile", "config.yaml", "environment.yml", "workflow", "profiles", "src")
TINY = ("--configfile", "tiny.yaml")
# As in an activated environment.
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONIOENCODING": "utf-8",
}


def not_on_windows(reason):
    return pytest.mark.skipif(sys.platform == "win32", reason=reason)


needs_links = not_on_windows("only an administrator may make symbolic links")
needs_process_groups = not_on_windows("it signals a POSIX process group")


def run(command, folder, succeeds=True, preexec_fn=None, **variables):
    """The command's output, both streams together."""
    done = subprocess.run(
        command,
        cwd=folder,
        env=ENVIRONMENT | variables,
        encoding="utf-8",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        preexec_fn=preexec_fn,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def rules_in(dry_run):
    return set(re.findall(r"^(?:local)?rule (\w+):", dry_run, re.M))


def jobs_in(printed):
    """The labels of the jobs that a run has finished."""
    return set(re.findall(r"^\[ *\d+/\d+\] (.*)", printed, re.M))


@dataclass
class Project:
    folder: Path
    printed: str = ""

    @classmethod
    def create(cls, folder):
        folder.mkdir()
        for part in (*PARTS, "tests/tiny.yaml", "tests/tiny_reference.csv"):
            copy = shutil.copytree if (ROOT / part).is_dir() else shutil.copy2
            copy(ROOT / part, folder / Path(part).name)
        return cls(folder)

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, folder))

    def snakemake(self, *arguments, config=TINY, **options):
        return run(["snakemake", *config, "--cores", "2", *arguments], self.folder, **options)

    def pending(self, *arguments):
        """The rules that would run."""
        return rules_in(self.snakemake("-n", *arguments))

    def edit(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")

    def digests(self, output="runs/tiny"):
        top = self.folder / output
        return {
            path.relative_to(top).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
            for path in top.rglob("*")
            if path.suffix in (".parquet", ".png", ".pdf", ".csv", ".partial")
        }
