"""An origin depends on content alone, and travels with its result."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from project import ENVIRONMENT, ROOT, TINY, Project, jobs_in, not_on_windows, rules_in, run

from mvdensity_workflow.tracking import code, user_files
from mvdensity_workflow.tracking.digests import source_digest
from mvdensity_workflow.tracking.origins import CurrentState, Origin

NOTHING = "Nothing to be done"


def other_pythons():
    """Those on the PATH or under pyenv, one per version."""
    pyenv = Path(os.getenv("PYENV_ROOT", Path.home() / ".pyenv"))
    for minor in {11, 12, 13, 14} - {sys.version_info.minor}:
        found = [*pyenv.glob(f"versions/3.{minor}.*/bin/python"), shutil.which(f"python3.{minor}")]
        for python in filter(None, found):
            if subprocess.run([python, "-V"], capture_output=True).returncode == 0:
                yield python
                break


SYNTAX = """\
async def f(a, /, b=1, *c, d, **e) -> None: ...
class A(B, metaclass=C):
    x: int = 0x10 + 1e3j + len(b"a", u"é\\N{SNOWMAN}\\U0001fae9")
print(f"{x!r:>{w}.{p}f} {y=} {z:}" "tail" f"", {**a, None: [None]}, x[1:, ...], lambda: (yield))
match x:
    case {"a": None, **rest} | [1, *_] if y: pass
"""


@pytest.mark.slow
def test_the_digest_of_source_is_the_same_in_every_python(tmp_path):
    if not (pythons := list(other_pythons())):
        pytest.skip("needs a second version of Python")
    (tmp_path / "syntax.py").write_text(SYNTAX)
    files = [tmp_path / "syntax.py", *ROOT.glob("workflow/**/*.py"), *ROOT.glob("src/**/*.py")]
    program = (
        "import pathlib, sys\nfrom mvdensity_workflow.tracking.digests import source_digest\n"
        "for name in sys.argv[1:]: print(source_digest(pathlib.Path(name)))"
    )
    for python in pythons:
        printed = run([python, "-B", "-c", program, *files], ROOT / "workflow")
        assert dict(zip(files, printed.split(), strict=True)) == {
            f: source_digest(f) for f in files
        }


def test_only_comments_and_layout_leave_a_digest_as_it_is(tmp_path):
    def digest(text):
        (tmp_path / "a.py").write_text(text)
        return source_digest(tmp_path / "a.py")

    assert digest("x = f(1, 'a')") == digest('# why\nx = (f(\n  1, "a",\n))\r\n')
    values = ["1", "1.0", "True", "'1'", "b'1'", "None", "''", "f''", "[]", "()", "x[1:]", "x[:1]"]
    values += ["f'{x}'", "f'{x!r}'", "f'{x:3}'", "f(a=1)", "f(a, 1)", "{**a}", "{None: a}", "1 +"]
    assert len({digest(f"y = {value}") for value in values}) == len(values)


def test_a_large_file_is_known_by_its_content_and_not_its_time(tmp_path):
    with (path := tmp_path / "large").open("wb") as file:
        file.truncate(2**26 + 1)
    before = user_files.digest(path)
    os.utime(path, (1, 1))
    assert user_files.digest(path) == before
    with path.open("r+b") as file:
        file.write(b"1")
    os.utime(path, (1, 1))
    assert user_files.digest(path) != before


def test_code_that_is_edited_during_a_run_is_not_recorded_as_either_version(tmp_path):
    (file := tmp_path / "a.py").write_text("x = 1")
    found = code.Code((file,), (), "digest", code._bytes_digest([file]))
    assert found.digest_as_run() == "digest"
    file.write_text("x = 2")
    assert found.digest_as_run() != "digest"


def origin_of(state, *paths, libraries=()):
    read = {path: user_files.digest(path) for path in paths}
    return state.origin(code.Code((), libraries, "code", ""), {}, read)


def test_a_package_is_known_wherever_it_is_installed(tmp_path):
    def installed(python, text, version):
        site = tmp_path / python / "site-packages"
        (site / f"pack-{version}.dist-info").mkdir(parents=True)
        (site / f"pack-{version}.dist-info/METADATA").write_text(f"Version: {version}\n")
        (site / "pack.py").write_text(text)
        return CurrentState(tmp_path, [str(site)]), site / "pack.py"

    def changes(*elsewhere):
        state, _ = installed(*elsewhere)
        return state.changes(old, origin_of(state, libraries=("pack",)))

    old = origin_of(*installed("3.11", "x = 1", "1.0"), libraries=("pack",))
    assert changes("3.12", "x = 1", "1.0") == []
    assert changes("3.13", "x = 2", "1.1") == ["the version of pack", "<installed>/pack.py"]


def test_a_file_outside_the_project_may_stay_behind_as_it_moves(tmp_path):
    (data := tmp_path / "data").write_text("1")
    old = origin_of(CurrentState(tmp_path / "here"), data)
    for text, is_current in (("1", True), ("2", False)):
        data.write_text(text)
        moved = CurrentState(tmp_path / "far/away")
        assert (moved.changes(old, origin_of(moved, data)) == []) == is_current


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"warnings": []}', '{"warnings": [1]}', "\xff"])
def test_a_damaged_origin_is_none(text):
    assert Origin.parse(text.encode("latin-1")) is None


def test_a_finished_folder_is_current_anywhere(finished, tmp_path):
    """It is copied without its times or Snakemake's records, and run with other caches."""
    project = Project.create(tmp_path / "elsewhere")
    shutil.copytree(finished.folder / "runs/tiny", tmp_path / "out", copy_function=shutil.copyfile)
    triggers = ["--rerun-triggers", "code", "input", "mtime", "params", "software-env"]
    assert NOTHING in project.snakemake("--config", f"output={tmp_path}/out", *triggers)


@pytest.mark.slow
def test_the_caches_of_python_and_numba_change_no_origin(tmp_path):
    (tmp_path / "m.py").write_text("import fractions, yaml, h\nfrom mvdensity.models import linear")
    (tmp_path / "h.py").write_text("")
    (tmp_path / "a.yaml").write_text(
        "experiments: {a: {model: 'm.py:linear', sizes: 9, grid: {min: 0, max: 6, points: 9}}}"
    )
    command = ["mvdensity", "run", "--cores=1", "--configfile=a.yaml", "--until=particles"]
    empty = dict.fromkeys(["PYTHONPYCACHEPREFIX", "NUMBA_CACHE_DIR"], str(tmp_path / "cache"))
    assert jobs_in(run(command, tmp_path, **empty))
    written = tmp_path / "runs/a/results/a/origins/particles-0.json"
    origin = json.loads(written.read_text())
    assert {name for name in origin["files"] if "<installed>/" not in name} == {"m.py", "h.py"}
    assert "<installed>/yaml/nodes.py" in origin["files"]
    run([*command, "--forceall"], tmp_path, **empty)  # which are full now
    assert json.loads(written.read_text()) == origin
    shutil.rmtree(tmp_path / "cache", ignore_errors=True)
    assert jobs_in(run(command, tmp_path)) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "left"),
    [
        (["--omit-from", "particles"], {"particles", "densities", "estimates", "errors"}),
        (["--until", "particles"], {"densities", "estimates", "errors"}),
        ([], set()),
    ],
)
def test_touch_affects_only_the_jobs_asked_for(project, options, left):
    project.edit("tiny.yaml", "steps: 10", "steps: 9")
    project.snakemake("--touch", *options)
    assert project.pending() & {"particles", "densities", "estimates", "errors"} == left


@pytest.mark.slow
def test_code_that_changes_no_particle_reruns_nothing_after_them(finished, project):
    project.edit("workflow/scripts/particles.py", "assert job.kept", "assert job.kept, 1")
    printed = project.snakemake()
    assert {label.split()[0] for label in jobs_in(printed)} == {"particles", "all"}
    assert "[ 4/4] all" in printed.replace("[4/", "[ 4/")
    assert project.digests() == finished.digests()
    assert "densities burgers" in jobs_in(project.snakemake("-R", "particles", "densities"))


@pytest.mark.slow
@not_on_windows("the plugin `fs` calls rsync")
def test_origins_travel_through_a_storage_plugin(finished, tmp_path, monkeypatch):
    if not shutil.which("rsync"):  # which the plugin `fs` calls to copy one file
        stand_in = tmp_path / "bin/rsync"
        stand_in.parent.mkdir()
        stand_in.write_text('#!/usr/bin/env bash\ncp -p "${@: -2}"\n')
        stand_in.chmod(0o755)
        monkeypatch.setitem(ENVIRONMENT, "PATH", f"{ENVIRONMENT['PATH']}:{stand_in.parent}")
    project = Project.create(tmp_path / "project")
    stored = ("--default-storage-provider=fs", f"--default-storage-prefix={tmp_path}/store")

    def jobs(*options):
        shutil.rmtree(project.folder / ".snakemake", ignore_errors=True)
        return {label.split()[0] for label in jobs_in(project.snakemake(*stored, *options))}

    assert "particles" in jobs()
    assert Project(tmp_path / "store").digests() == finished.digests()
    assert jobs() == set()
    project.edit("tiny.yaml", "[0.05, 1]", "[0.05, 2]")
    assert jobs("--until=bandwidth_counts") == {"bandwidth_counts"}
    assert rules_in(project.snakemake(*stored, "-n")) == {"figures_burgers", "provenance", "all"}
    jobs("--touch")
    assert jobs() == set()


BREAKS = {
    "it does not call DAG.finish": "del DAG.finish",
    "it keeps its reasons elsewhere": "DAG.reason = lambda dag, job: Reason()",
    "it decides otherwise": "DAG.needrun = lambda dag, job: False",
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", BREAKS)
def test_a_snakemake_that_works_otherwise_is_refused(project, cause):
    program = (
        "from snakemake.cli import main\nfrom snakemake.dag import DAG\n"
        f"from snakemake.jobs import Reason\n{BREAKS[cause]}\nmain()"
    )
    command = [sys.executable, "-c", program, *TINY, "-n", "--config", "seed=2"]
    printed = run(command, project.folder, succeeds=False)
    assert f"it cannot be told which results are current ({cause}" in printed
