import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import time

import pyarrow.parquet as pq
import pytest
from project import ENVIRONMENT, ROOT, TINY, Project, needs_process_groups, not_on_windows, run

from mvdensity_workflow.tables.atomic import replacing
from mvdensity_workflow.tables.parquet import read_table

RESULTS = "runs/tiny/results/burgers"


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["results/burgers/particles/*", "figures/.*.partial"])
@needs_process_groups
def test_resume_after_sigkill(finished, tmp_path, moment):
    project = Project.create(tmp_path / "project")
    output = project.folder / "runs/tiny"
    command = ["snakemake", "--cores", "2", *TINY]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        command, cwd=project.folder, env=ENVIRONMENT, start_new_session=True, **quiet
    ) as process:
        while not any(output.glob(moment)):
            assert process.poll() is None
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    # A figure is only started once its tables are finished, so those must be kept.
    drawn = "illustrations" if any(output.glob("figures/*kernels*")) else "burgers"
    done = list(output.glob(f"results/{drawn}/*.parquet")) if "figures" in moment else []
    times = [path.stat().st_mtime_ns for path in done]
    project.snakemake()
    assert project.digests() == finished.digests()
    assert times == [path.stat().st_mtime_ns for path in done]


@pytest.mark.slow
@not_on_windows("it sets a POSIX limit on the size of files")
def test_resume_after_writes_fail(finished, project):
    """A limit on file size makes writes fail midway, as a full disk does."""
    import resource

    shutil.rmtree(project.folder / "runs/tiny/figures")
    printed = project.snakemake(
        succeeds=False, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000,) * 2)
    )
    assert "File too large" in printed
    project.snakemake()
    assert project.digests() == finished.digests()


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "table"
    path.write_text("old")
    with pytest.raises(OSError, match=r"No space.*table"), replacing(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_failing_job_shows_its_cause_and_holds_up_no_other_experiment(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mvdensity as mv\ndef model():\n"
        "    return mv.Model(lambda t, x, mu: x * (t and strength), 1.0, mv.Normal())\n"
    )
    (tmp_path / "mine.yaml").write_text(
        "experiments:\n"
        "  bad: &b {model: 'mine.py:model', sizes: 64, grid: {min: 0, max: 6, points: 9}}\n"
        "  sound: {<<: *b, model: linear}\n"
    )
    command = ["mvdensity", "run", "--cores", "1", "--configfile", "mine.yaml"]
    printed = run(command, tmp_path, succeeds=False)
    cause = "NameError: name 'strength' is not defined (mine.py, line 3)"
    assert f"failed: {cause}" in printed
    assert f"Error in particles bad 0: {cause} (log: runs/mine/logs/bad/particles-0.log)" in printed
    assert (tmp_path / "runs/mine/figures/sound_densities.png").exists()


def truncate(project, name):
    path = project.folder / RESULTS / name
    path.write_bytes(path.read_bytes()[:-100])
    return path


@pytest.mark.slow
def test_a_truncated_table_is_refused_by_name_but_blocks_no_repair(finished, project):
    path = truncate(project, "slopes.parquet")
    printed = project.snakemake(succeeds=False)
    assert f"{RESULTS}/slopes.parquet is truncated" in printed
    assert "Traceback" not in printed
    project.snakemake("--unlock")
    assert "particles" in project.pending("--forceall")
    project.snakemake("--force", f"{RESULTS}/slopes.parquet")
    assert project.digests() == finished.digests()
    truncate(project, path.name)
    project.snakemake("--delete-all-output")
    assert project.digests() == {}


@pytest.mark.slow
@pytest.mark.parametrize("repair", ["--forceall", "delete"])
def test_a_truncated_table_is_made_again(finished, project, repair):
    path = truncate(project, "errors.parquet")
    if repair == "delete":
        path.unlink()
    project.snakemake(*[repair] * (repair != "delete"))
    assert project.digests() == finished.digests()


def test_a_newer_table_is_refused_and_kept(project):
    path = project.folder / RESULTS / "slopes.parquet"
    about = {"mvdensity": json.dumps({"format_version": 2})}
    pq.write_table(pq.read_table(path).replace_schema_metadata(about), path)
    before = path.read_bytes()
    printed = project.snakemake("--config", "seed=3", succeeds=False)
    assert "slopes.parquet has format version 2" in printed
    assert path.read_bytes() == before


def test_a_table_of_format_1_opens_whole():
    rows = read_table(ROOT / "tests/data/format_1.parquet")
    found = {name: column.tolist() for name, column in rows.items()}
    assert found == {"n": [32, 64], "error": [0.5, 0.25], "case": ["a", "é"]}


@pytest.mark.slow
@needs_process_groups
def test_an_interrupted_first_run_recovers(tmp_path):
    """On a project of no dependencies, whose build backend installs nothing."""
    shutil.copy2(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "tests/data/empty_project", tmp_path, dirs_exist_ok=True)
    with subprocess.Popen(["./run", "true"], cwd=tmp_path, start_new_session=True) as process:
        while not (tmp_path / ".venv/bin/python").exists():
            assert process.poll() is None
            time.sleep(0.01)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert "building the environment" in run(["./run", "python", "-c", "import pip"], tmp_path)
    assert run(["./run", "echo", "a b"], tmp_path) == "a b\n"
