"""A user's model: all that it reads is tracked, and nothing that it caches goes stale."""

import os
import py_compile
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from project import ENVIRONMENT, ROOT, Project, needs_links, run

from mvdensity_workflow import PACKAGE
from mvdensity_workflow.tracking import user_files
from mvdensity_workflow.tracking.code import code_of, imported_files
from mvdensity_workflow.user_code.loading import describe

CONFIG = """\
experiments:
  mine: {model: 'mine.py:model', sizes: 2, steps: 1, grid: {min: 0, max: 1, points: 2}}
"""
PART = "runs/mine/results/mine/particles/part-0.parquet"
COMMAND = ("--snakefile", ROOT / "Snakefile", "--configfile", "mine.yaml")


class Mine(Project):
    """Particles that move at a constant speed, without noise, from 0 to `end`."""

    def write(self, head, speed="SPEED", **files):
        files["mine.py"] = (
            f"import mvdensity as mv\n{head}\n"
            "def model():\n"
            f"    return mv.Model(lambda t, x, mu: 0 * x + {speed}, 0.0, mv.Dirac(0))\n"
        )
        for name, text in (files | {"mine.yaml": CONFIG}).items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_text(text)

    def end(self, **variables):
        """Without Snakemake's records, which must not be needed."""
        shutil.rmtree(self.folder / ".snakemake", ignore_errors=True)
        self.printed = self.snakemake(PART, config=COMMAND, **variables)
        return pd.read_parquet(self.folder / PART).x[0]


@pytest.fixture
def mine(tmp_path):
    return Mine(tmp_path)


@pytest.mark.slow
def test_a_users_scheme_runs_and_is_tracked(mine):
    mine.write("SPEED = 1", **{"steps.py": "def leap(step, x):\n    return x + 5 * step.h\n"})
    mine.edit("mine.yaml", "steps: 1", "steps: 1, scheme: 'steps.py:leap'")
    assert mine.end() == 5
    mine.edit("steps.py", "5", "7")
    assert mine.end() == 7
    for scheme, cause in [
        ("steps.py:jump", "experiments.mine.scheme: steps.py has no function 'jump'"),
        ("none.py:leap", "experiments.mine.scheme: the file none.py does not exist"),
        ("leap", "must be euler, tamed, heun, milstein, split_step or file.py:function"),
    ]:
        text = CONFIG.replace("steps: 1", f"steps: 1, scheme: '{scheme}'")
        (mine.folder / "mine.yaml").write_text(text)
        assert cause in mine.snakemake(PART, config=COMMAND, succeeds=False)


def test_a_public_name_of_the_library_is_followed_to_its_code(tmp_path):
    (tmp_path / "one.py").write_text("from mvdensity import kde")
    (tmp_path / "all.py").write_text("import mvdensity as mv")
    one, every = (
        {path.name for path in imported_files(tmp_path / f)} for f in ("one.py", "all.py")
    )
    assert ("density.py" in one, "solve.py" in one, "solve.py" in every) == (True, False, True)


@pytest.mark.slow
def test_helpers_and_data_are_tracked_however_they_are_loaded(mine):
    head = (
        "import importlib, pathlib, sys\nimport numpy as np\nimport errors\n"  # as a script of ours
        "HERE = pathlib.Path(__file__).parent\nsys.path.insert(0, str(HERE / 'lib'))\nimport far\n"
        "DATA = np.loadtxt(HERE / 'data.txt')\n(HERE / 'written.txt').write_text(str(id(far)))\n"
    )
    files = {"errors.py": "A = 1", "lib/far.py": "A = 10", "lib/late.py": "A = 100"}
    speed = "errors.A + far.A + importlib.import_module('late').A + DATA"
    mine.write(head, speed, **files, **{"data.txt": "1000"})
    assert mine.end() == 1111
    mine.edit("lib/far.py", "A = 10", "# a comment\nA = (10)")
    assert mine.end() == 1111
    assert "Nothing to be done" in mine.printed
    edited = [*files, "data.txt"]
    for name in edited:
        mine.edit(name, "1", "2")
    mine.edit("mine.py", "(0)", "(5)")
    reason = mine.snakemake(PART, "-n", config=COMMAND).split("reason:")[1].splitlines()[0]
    assert all(name in reason for name in [*edited, "mine.py"])
    assert mine.end() == 2227
    assert not list(mine.folder.rglob("__pycache__"))


@pytest.mark.slow
@needs_links
def test_a_file_that_appears_or_a_link_that_moves_is_seen(mine):
    head = "import pathlib\nF = pathlib.Path('link').resolve()"
    mine.write(
        head + "\nSPEED = int(F.read_text()) if F.exists() else 1", **{"two": "2", "three": "3"}
    )
    assert mine.end() == 1
    for name, end in (("two", 2), ("three", 3)):
        (mine.folder / "link").unlink(missing_ok=True)
        (mine.folder / "link").symlink_to(name)
        assert mine.end() == end


@pytest.mark.slow
@needs_links
def test_a_link_to_the_same_model_with_other_data_is_seen(mine):
    late = "int((pathlib.Path(__file__).resolve().parent / 'data').read_text())"
    mine.write("import pathlib", late, **{"one/data": "1", "two/data": "2"})
    mine.edit("mine.yaml", "mine.py", "link/mine.py")
    for name, end in (("one", 1), ("two", 2)):
        shutil.copy(mine.folder / "mine.py", mine.folder / name)
        (mine.folder / "link").unlink(missing_ok=True)
        (mine.folder / "link").symlink_to(name)
        assert mine.end() == end


@pytest.mark.slow
def test_the_data_of_an_installed_package_are_tracked(mine):
    files = {
        "site-packages/pack.py": "SPEED = int(open(__file__[:-2] + 'txt').read())",
        "site-packages/pack.txt": "1",
    }
    mine.write("from pack import SPEED", **files)
    site = {"PYTHONPATH": str(mine.folder / "site-packages")}
    assert mine.end(**site) == 1
    mine.edit("site-packages/pack.txt", "1", "2")
    assert mine.end(**site) == 2
    mine.end(**site)
    assert "Nothing to be done" in mine.printed


@pytest.mark.slow
@pytest.mark.parametrize("load", ["import {module}", "ctypes.CDLL('./{name}')"])
def test_compiled_code_is_tracked(mine, load):
    """One of NumPy's own modules stands in for the user's. Bytes after its end do it no harm."""
    source = Path(np.fft._pocketfft.pfu.__file__)
    copy = Path(shutil.copy(source, mine.folder))
    load = load.format(name=copy.name, module=copy.name.partition(".")[0])
    mine.write(f"import ctypes\n{load}", "1")
    mine.end()
    with copy.open("ab") as file:
        file.write(b"\0")
    assert f"Not current: {copy.name}" in mine.snakemake(PART, "-n", config=COMMAND)


@pytest.mark.slow
def test_a_table_that_was_edited_with_pandas_is_set_aside(mine):
    mine.write("SPEED = 1")
    mine.end()
    pd.read_parquet(mine.folder / PART).assign(x=5.0).to_parquet(mine.folder / PART)
    assert "Move it away" in mine.snakemake("--touch", config=COMMAND, succeeds=False)
    assert mine.end() == 1
    assert pd.read_parquet(mine.folder / f"{PART}.replaced").x[0] == 5


def test_the_code_of_the_figures_has_all_that_a_plot_imports():
    files = set(code_of("figures", False).files)
    assert PACKAGE / "plots/observables.py" in files
    assert {
        other for file in files if file.suffix == ".py" for other in imported_files(file)
    } <= files


@pytest.mark.slow
def test_an_old_table_that_is_copied_back_is_set_aside_whatever_its_time(mine):
    mine.write("SPEED = 1")
    mine.end()
    shutil.copy2(mine.folder / PART, mine.folder / "backup")
    mine.edit("mine.py", "SPEED = 1", "SPEED = 2")
    mine.end()
    for copy in (shutil.copy2, shutil.copy):
        copy(mine.folder / "backup", mine.folder / PART)
        assert mine.end() == 2
        assert "is not the table that this config made" in mine.printed
        assert pd.read_parquet(mine.folder / f"{PART}.replaced").x[0] == 1


@pytest.mark.slow
def test_bytecode_of_an_earlier_version_is_not_run(mine):
    """Python takes it for current, as the source has its size and its time."""
    mine.write("from helper import SPEED", **{"helper.py": "SPEED = 1"})
    helper = mine.folder / "helper.py"
    py_compile.compile(helper)
    written = helper.stat().st_mtime_ns
    helper.write_text("SPEED = 2")
    os.utime(helper, ns=(written, written))
    assert mine.end() == 2


@pytest.mark.slow
def test_a_scheme_in_its_own_file_does_not_make_the_true_density_stale(mine):
    (mine.folder / "steps.py").write_text("def still(step, x):\n    return x\n")
    text = CONFIG.replace("'mine.py:model', sizes: 2", "linear, scheme: 'steps.py:still', sizes: 9")
    (mine.folder / "mine.yaml").write_text(text.replace("steps: 1", "steps: 1, errors: true"))
    target = "runs/mine/results/mine/reference.parquet"
    mine.snakemake(target, config=COMMAND)
    assert "Nothing to be done" in mine.snakemake(target, config=COMMAND)
    mine.edit("mine.yaml", "'steps.py:still'", "heun")
    assert "Nothing to be done" in mine.snakemake(target, config=COMMAND)


def test_a_helper_that_python_hides_is_named(mine):
    mine.write("from statistics import mean", "mean([1])", **{"statistics.py": "mean = max"})
    assert "imports `statistics` from Python" in mine.snakemake("-n", config=COMMAND)


@pytest.mark.slow
def test_an_edit_in_mid_run_is_seen_after_a_dry_run(mine):
    head = (
        "import pathlib, time\nSPEED = 1\n"
        "def wait():\n    pathlib.Path('started').touch()\n"
        "    while not pathlib.Path('go').exists():\n        time.sleep(0.01)\n    return SPEED"
    )
    mine.write(head, "(wait() if len(x) == 2 else 0)")  # the trial step has more particles
    command = ["snakemake", PART, "--cores", "1", *COMMAND]
    with subprocess.Popen(command, cwd=mine.folder, env=ENVIRONMENT) as process:
        try:
            while not (mine.folder / "started").exists():
                assert process.poll() is None
                time.sleep(0.01)
            mine.edit("mine.py", "SPEED = 1", "SPEED = 2")
            mine.snakemake("-n", config=COMMAND)
        finally:
            (mine.folder / "go").touch()
    assert pd.read_parquet(mine.folder / PART).x[0] == 1
    assert "rule particles" in mine.snakemake(PART, "-n", config=COMMAND)
    assert mine.end() == 2


@pytest.mark.slow
def test_numba_functions_with_a_cache_run_again_and_see_an_edited_callee(mine):
    cached = "import numba\n@numba.njit(cache=True)\ndef speed():\n    return {}\n"
    files = {"a.py": "import b\n" + cached.format("b.speed()"), "b.py": cached.format(1.0)}
    mine.write("import a\n" + cached.format("a.speed()"), "speed()", **files)
    assert mine.end() == 1
    mine.edit("b.py", "1.0", "2.0")
    assert mine.end() == 2


@pytest.mark.slow
def test_a_particle_file_is_known_by_its_content(mine):
    mine.write("", **{"x.csv": "0.25\n0.5\n"})
    mine.edit("mine.yaml", "model: 'mine.py:model', sizes: 2, steps: 1", "particles: x.csv")
    assert mine.end() == 0.25
    mine.edit("x.csv", "0.25", "0.75")
    assert mine.end() == 0.75


def test_a_model_is_built_before_any_job_but_not_to_unlock(mine):
    mine.write("1 / 0")
    printed = mine.snakemake(config=COMMAND, succeeds=False)
    assert "mine.model: ZeroDivisionError: division by zero (mine.py, line 2)" in printed
    assert not (mine.folder / "runs").exists()
    mine.snakemake("--unlock", config=COMMAND)


@pytest.mark.parametrize(("file", "named"), [("m.py", True), (".snakemake/scripts/a.py", False)])
def test_an_error_is_placed_only_in_a_file_of_the_users(tmp_path, file, named):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).touch()
    with pytest.raises(ZeroDivisionError) as caught:
        exec(compile("1 / 0", tmp_path / file, "exec"))
    assert (file in describe(caught.value)) == named


def test_a_model_that_looks_at_the_stack_does_not_depend_on_the_jobs_script(tmp_path):
    script, model = tmp_path / ".snakemake/scripts/a.py", tmp_path / "m.py"
    script.parent.mkdir(parents=True)
    for path in (script, model):
        path.touch()
    user_files.watch()
    for path in (script, model):
        path.read_bytes()
    assert list(user_files.stop()) == [model]


def test_under_the_command_a_model_may_import_from_the_working_folder(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "mine.py").write_text("from mvdensity.models import linear\n")
    (tmp_path / "models/m.py").write_text("from mine import linear\n")
    (tmp_path / "a.yaml").write_text(
        "experiments: {a: {model: 'models/m.py:linear', sizes: 9, observables: true, figures: {}}}"
    )
    run(["mvdensity", "run", "--cores", "1", "--configfile", "a.yaml"], tmp_path)
    assert (tmp_path / "runs/a/results/a/observables.parquet").exists()
