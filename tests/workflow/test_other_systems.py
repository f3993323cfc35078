"""What differs on Windows and macOS, imitated so that it is tested on any system."""

import errno
import logging
import runpy
import shutil
import signal
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from project import ROOT, TINY, needs_links, run
from snakemake.shell import shell

from mvdensity_workflow.scheduling import terminal
from mvdensity_workflow.tracking import user_files
from mvdensity_workflow.tracking.origins import CurrentState
from mvdensity_workflow.verify import values


@pytest.fixture
def interrupts():
    """Python's own answer to Ctrl-C, whatever the test run has inherited or the test sets."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def run_on_windows(monkeypatch):
    """The names of the script `run`, without what Windows lacks."""
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.delattr("os.execvp")
    with mock.patch("sys.platform", "win32"):
        return SimpleNamespace(**runpy.run_path(str(ROOT / "run")))


def test_run_gives_the_status_of_its_command_on_windows(run_on_windows, interrupts):
    assert run_on_windows.PYTHON == ROOT / ".venv/Scripts/python.exe"
    with pytest.raises(SystemExit, match=r"^7$"):
        run_on_windows.hand_over([sys.executable, "-c", "raise SystemExit(7)"])


def test_run_waits_for_a_long_build_on_windows(run_on_windows, monkeypatch):
    monkeypatch.setattr(errno, "EDEADLOCK", errno.EDEADLK, raising=False)
    timed_out = OSError(errno.EDEADLK, "ten seconds have passed")
    msvcrt = mock.Mock(**{"locking.side_effect": [timed_out, timed_out, None]})
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    run_on_windows.wait_for_lock(3)
    assert msvcrt.locking.call_count == 3


@pytest.mark.skipif(not shutil.which("git"), reason="it needs Git")
def test_a_checkout_has_the_same_bytes_where_git_writes_crlf(tmp_path):
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    (tmp_path / "style").write_bytes(b"a\nb\n")
    for words in ("init", "add .", "checkout-index --prefix=copy/ style"):
        run(["git", "-c", "core.autocrlf=true", *words.split()], tmp_path)
    assert (tmp_path / "copy/style").read_bytes() == b"a\nb\n"


def test_the_reference_names_a_run_of_a_sweep_with_a_slash(monkeypatch):
    monkeypatch.setattr(values, "Path", PureWindowsPath)
    monkeypatch.setattr(values, "read_table", lambda path: {"upper": np.ones(1)})
    config = SimpleNamespace(experiments={"a": object()})
    found = values.measure(["results/a/steps=4/band.parquet"], PureWindowsPath("results"), config)
    assert found == {("a/steps=4", "band_peak", "upper"): 1}


def test_a_file_on_another_drive_is_known_by_its_whole_path(tmp_path):
    state = CurrentState(tmp_path / "project")
    with mock.patch("os.path.relpath", side_effect=ValueError("path is on mount 'D:'")):
        name = state.name(tmp_path / "data")
    assert state.path(name) == tmp_path / "data"


def test_the_compiled_modules_of_python_on_windows_are_not_the_users():
    assert not user_files.is_users(Path(sys.base_exec_prefix, "DLLs/_bz2.pyd"))


def install_terminal(monkeypatch, handler):
    monkeypatch.setattr(terminal.logger, "handlers", [handler])
    shown = SimpleNamespace(dryrun=False, verbose=True)
    terminal.install(SimpleNamespace(output_settings=shown, is_main_process=True))


@pytest.mark.parametrize(("program", "has_prefix"), [("/bin/bash", True), (None, False)])
def test_only_bash_is_told_to_ignore_ctrl_c(monkeypatch, interrupts, program, has_prefix):
    monkeypatch.setattr(shell, "get_executable", lambda: program)
    monkeypatch.setattr(shell, "prefix", prefix := mock.Mock())
    handler = logging.StreamHandler()
    handler.name = "DefaultStreamHandler"
    install_terminal(monkeypatch, handler)
    assert prefix.called == has_prefix


def test_a_closed_pipe_of_windows_breaks_nothing():
    closed = mock.Mock(side_effect=OSError(errno.EINVAL, "Invalid argument"))
    stream = terminal._Unbreakable(SimpleNamespace(write=closed, flush=closed))
    stream.write("text")
    stream.flush()
    assert closed.call_count == 2


def test_snakemakes_log_takes_greek_in_any_encoding(monkeypatch, tmp_path):
    handler = logging.FileHandler(tmp_path / "log", encoding="cp1252")
    install_terminal(monkeypatch, handler)
    handler.emit(logging.makeLogRecord({"msg": "β"}))
    handler.close()
    assert (tmp_path / "log").read_text(encoding="cp1252") == "\\u03b2\n"


def test_estimate_prints_greek_in_any_encoding(tmp_path, rng):
    np.savetxt(tmp_path / "β.txt", rng.normal(size=50))
    command = ["mvdensity", "estimate", "β.txt", "--bandwidth=0.5"]
    assert "\\u03b2.txt: read 50" in run(command, tmp_path, PYTHONIOENCODING="cp1252")


@pytest.mark.slow
def test_a_model_and_its_job_print_greek_in_any_encoding(tmp_path):
    model = "import mvdensity as mv\nprint('β')\nm = mv.models.linear"
    config = "experiments: {a: {model: 'm.py:m', sizes: 8, grid: {min: 0, max: 6, points: 9}}}"
    (tmp_path / "m.py").write_text(model, encoding="utf-8")
    (tmp_path / "a.yaml").write_text(config, encoding="utf-8")
    command = ["snakemake", "-s", ROOT / "Snakefile", "-c1", "--configfile=a.yaml", "-U=particles"]
    printed = run(command, tmp_path, PYTHONIOENCODING="cp1252")
    assert printed.count("\\u03b2") == 3  # by the model's check, its trial step, and the job


@needs_links
def test_a_job_runs_where_the_path_of_python_has_a_space(project, tmp_path):
    (tmp_path / "My Documents").symlink_to(sys.prefix)
    python = tmp_path / "My Documents" / Path(sys.executable).relative_to(sys.prefix)
    command = [python, "-m", "snakemake", "verify", "--cores=1", *TINY]
    assert "values agree" in run(command, project.folder)
