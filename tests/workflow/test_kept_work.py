"""Finished systems are never simulated twice, and a checkpoint goes on with the same bytes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from project import ENVIRONMENT, ROOT, Project, jobs_in

import mvdensity as mv
from mvdensity.stepping.schemes import scheme_of
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.simulator import simulate_system
from mvdensity_workflow.jobs.systems import Checkpoints
from mvdensity_workflow.tracking import user_files, warned
from mvdensity_workflow.tracking.code import code_of
from mvdensity_workflow.tracking.kept import KeptSystems
from mvdensity_workflow.tracking.origins import Origin, Recipe

MODEL = """\
import os, time
import mvdensity as mv
from mvdensity.core.contract import is_probing

def drift(t, x, mu):
    if is_probing():  # a call of the contract check is no step
        return 0 * x
    if len(x) == 16:  # the trial step before any job
        open("tried", "w").close()
        return 0 * x
    with open("calls", "a") as calls:
        calls.write(f"{os.getpid()} {len(x)} {t}\\n")
    if len(open("calls").readlines()) > int(os.getenv("HALT", 10**9)) and t > 0.5:
        open("halted", "w").close()
        time.sleep(600)
    time.sleep(float(os.getenv("PAUSE", 0)))
    return mu.mean() / 2 - x

def model():
    return mv.Model(drift, 1.0, mv.Normal())
"""
CONFIG = """\
batch: 100000
experiments:
  a:
    model: model.py:model
    steps: 10
    step_check: false # whose pair would be counted too
    sizes: [20, 40]
    repeats: 4
    grid: {min: -5, max: 5, points: 40}
    bandwidth: 0.5
    observables: true
    figures: {}
"""
COMMAND = (f"--snakefile={ROOT / 'Snakefile'}", "--configfile=mine.yaml")


class Counted(Project):
    """Its model notes each step that it takes."""

    @classmethod
    def of(cls, folder, config=CONFIG):
        folder.mkdir()
        (folder / "model.py").write_text(MODEL)
        (folder / "mine.yaml").write_text(config)
        return cls(folder)

    def steps(self):
        """The process, N and the time of each step since the last call."""
        path = self.folder / "calls"
        lines = path.read_text().splitlines() if path.exists() else []
        path.unlink(missing_ok=True)
        return [(int(pid), int(n), float(t)) for pid, n, t in map(str.split, lines)]

    def simulated(self, *arguments, **options):
        """Runs, and counts the systems that start, by size."""
        self.printed = self.snakemake(*arguments, config=COMMAND, **options)
        return Counter(n for _, n, t in self.steps() if t == 0)

    @contextmanager
    def halted(self, *arguments, after):
        """A run whose model stops in mid-system, once it has noted so many steps."""
        if sys.platform == "win32":
            pytest.skip("it signals a POSIX process group")
        with subprocess.Popen(
            ["snakemake", *COMMAND, "--cores=1", *arguments],
            cwd=self.folder,
            env=ENVIRONMENT | {"HALT": str(after)},
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                while not (self.folder / "halted").exists():
                    assert process.poll() is None, process.stderr.read()
                    time.sleep(0.01)
                yield process
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)

    def assert_as_clean(self, surplus=0):
        clean = Counted.of(self.folder.with_name("clean"))
        for name in ("mine.yaml", "model.py"):
            shutil.copy(self.folder / name, clean.folder)
        clean.simulated()
        assert self.digests("runs/mine") == clean.digests("runs/mine")
        assert len(list(self.folder.glob("runs/mine/results/a/.kept/*"))) == surplus


@pytest.fixture
def counted(tmp_path):
    return Counted.of(tmp_path / "p")


@pytest.mark.slow
def test_only_new_systems_are_simulated(counted):
    assert counted.simulated() == {20: 4, 40: 4}
    counted.edit("mine.yaml", "[20, 40]", "[20, 30, 40]")
    first_part = counted.simulated("runs/mine/results/a/particles/part-0.parquet")
    assert first_part + counted.simulated() == {30: 4}
    counted.edit("mine.yaml", "repeats: 4", "repeats: 5")
    assert counted.simulated() == {20: 1, 30: 1, 40: 1}
    counted.edit("mine.yaml", "[20, 30, 40]", "[30, 40]")
    counted.edit("mine.yaml", "100000", "10000000")
    assert counted.simulated() == {}
    assert "no longer asked for (5) stay in" in counted.printed
    counted.assert_as_clean(surplus=5)
    counted.edit("mine.yaml", "[30, 40]", "[20, 30, 40]")
    assert counted.simulated() == {}
    assert not list(counted.folder.glob("runs/mine/results/a/.kept/*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "simulated"),
    [("100000", "10000000", {}), ("100000", "50000", {}), ("ts: 4", "ts: 5", {20: 1, 40: 1})],
)
def test_touch_does_not_vouch_for_systems_that_a_table_lacks(counted, old, new, simulated):
    counted.simulated()
    counted.edit("mine.yaml", old, new)
    counted.simulated("--touch")
    assert counted.simulated() == simulated
    counted.assert_as_clean()


@pytest.mark.slow
def test_touch_does_not_vouch_for_the_estimates_of_other_systems(tmp_path):
    config = CONFIG.replace("model.py:model", "linear").replace("observables", "errors")
    counted = Counted.of(tmp_path / "p", config.replace("100000", "10000000"))
    counted.simulated()
    counted.edit("mine.yaml", "10000000", "100000")
    counted.simulated("--until", "particles")
    counted.simulated("--touch")
    counted.simulated()
    counted.assert_as_clean()


@pytest.mark.slow
def test_touch_does_not_put_observables_under_other_names(counted):
    counted.edit("model.py", "def model", "one, two = (lambda mu: 1), (lambda mu: 2)\ndef model")
    first, second = "p: 'model.py:one'", "q: 'model.py:two'"
    counted.edit("mine.yaml", "true", f"{{{first}, {second}}}")
    counted.simulated()
    counted.edit("mine.yaml", f"{first}, {second}", f"{second}, {first}")
    counted.simulated("--touch")
    counted.edit("mine.yaml", "repeats: 4", "repeats: 5")
    counted.simulated()
    rows = pd.read_parquet(counted.folder / "runs/mine/results/a/observables.parquet")
    assert set(rows.value[rows.name == "p"]) == {1}


@pytest.mark.slow
def test_a_table_that_has_lost_an_input_is_made_again(tmp_path):
    """With a part for each system, only the list of its inputs tells it that one has gone."""
    counted = Counted.of(tmp_path / "p", CONFIG.replace("100000", "1").replace("[20, 40]", "20"))
    counted.simulated()
    path = counted.folder / "runs/mine/results/a/origins/observables.json"
    origin = Origin.read(path)
    origin.inputs["observed/part-4.parquet"] = "0"
    origin.write(path)
    assert "the set of its inputs" in counted.snakemake("-n", config=COMMAND)


@pytest.mark.slow
@pytest.mark.parametrize("doubt", ["an edit", "--forceall", "tables that changed places"])
def test_old_systems_are_not_taken_over_after(counted, doubt):
    counted.edit("mine.yaml", "repeats: 4", "repeats: 5")
    counted.simulated()
    counted.edit("mine.yaml", "repeats: 5", "repeats: 4")
    counted.simulated()  # which leaves two systems in .kept
    counted.edit("mine.yaml", "repeats: 4", "repeats: 3")
    if doubt == "an edit":
        counted.edit("model.py", "/ 2", "/ 3")
    elif doubt != "--forceall":
        first, second = counted.folder.glob("runs/mine/results/a/particles/part-*.parquet")
        contents = first.read_bytes(), second.read_bytes()
        first.write_bytes(contents[1])
        second.write_bytes(contents[0])
    assert counted.simulated(*[doubt] * (doubt == "--forceall")) == {20: 3, 40: 3}
    counted.assert_as_clean(surplus=2 * doubt.startswith("tables"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "lost"), [("", 7), ("checkpoint: 1e-9\n", 1)], ids=["plain", "checkpoint"]
)
def test_a_kill_loses_only_the_running_system(tmp_path, keys, lost):
    counted = Counted.of(tmp_path / "p", keys + CONFIG)
    with counted.halted(after=10):
        pass
    before = counted.steps()
    assert before[-1][2] == 0.6
    assert len(before) > 10
    counted.snakemake(config=COMMAND)
    assert len(before) + len(counted.steps()) == 8 * 10 + lost
    counted.assert_as_clean()


@pytest.mark.slow
def test_the_system_that_is_followed_in_time_has_checkpoints_too(tmp_path):
    counted = Counted.of(tmp_path / "p", f"checkpoint: 1e-9\n{CONFIG}    times: [0.2, 1]\n")
    target = "runs/mine/results/a/evolution.parquet"
    with counted.halted(target, after=0):
        counted.steps()
    counted.snakemake(target, config=COMMAND)
    assert [t for _, _, t in counted.steps()] == [0.6, 0.7, 0.8, 0.9]
    counted.simulated()
    counted.assert_as_clean()


@pytest.mark.slow
def test_the_repeats_of_a_costly_model_share_the_cores(tmp_path):
    counted = Counted.of(tmp_path / "p", CONFIG.replace("100000", "10000000").replace("4\n", "9\n"))
    counted.snakemake(config=COMMAND, PAUSE="0.1")  # 18 s in one process
    steps = counted.steps()
    assert len({pid for pid, _, _ in steps}) == 2
    assert len(steps) == 18 * 10
    counted.assert_as_clean()


@pytest.mark.slow
def test_a_second_run_into_one_folder_is_refused_and_ctrl_c_says_one_line(counted, tmp_path):
    other = Counted.of(tmp_path / "other")
    with counted.halted(after=10) as process:
        into = f"output={counted.folder}/runs/mine"
        printed = other.snakemake("--config", into, config=COMMAND, succeeds=False)
        assert "another run is writing to" in printed
        jobs = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        _, said = process.stderr.read().split("\n", 1)  # after the line about the profile
    assert process.returncode
    assert said.strip().endswith("run the same command to go on")
    assert said.strip().count("\n") == 0
    assert not any(job.is_running() and job.status() != psutil.STATUS_ZOMBIE for job in jobs)
    counted.steps()
    assert counted.simulated().total() < 8


@pytest.mark.slow
def test_a_job_does_not_outlive_snakemake(counted):
    with counted.halted(after=10) as process:
        jobs = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.wait()
        _, alive = psutil.wait_procs(jobs, timeout=60)  # left alone, the job would sleep for 600 s
        running = [job for job in alive if job.status() != psutil.STATUS_ZOMBIE]
        for job in running:
            job.kill()
    assert jobs
    assert not running


@pytest.mark.slow
def test_a_true_density_is_solved_once_for_all_step_counts(tmp_path):
    keys = "    errors: true\n    times: [0.5]\n    sweep: {steps: [2, 4]}\n"
    counted = Counted.of(tmp_path / "p", CONFIG.replace("[20, 40]", "20") + keys)
    solved = {job for job in jobs_in(counted.snakemake(config=COMMAND)) if job.startswith("ref")}
    assert solved == {"reference a", "reference_at_times a"}
    copies = {path.read_bytes() for path in counted.folder.glob("runs/**/reference.parquet")}
    assert len(copies) == 1
    counted.edit("mine.yaml", "[2, 4]", "[6, 4]")
    assert not any(job.startswith("ref") for job in jobs_in(counted.snakemake(config=COMMAND)))


class Killed(Exception):
    pass


class Momentum:
    """A scheme that remembers its last drift."""

    def __call__(self, step, x):
        mu = step.measure(x)
        drift = step.drift(step.t, x, mu)
        earlier = self.drift if step.t else drift
        self.drift = drift
        return step.move(x, 1.5 * drift - 0.5 * earlier, mu)


def attracted(force, d=1, domain=None):
    start = mv.Normal([1.0] * d)
    return mv.Model(lambda t, x, mu: mu.convolve(force, x), 0.5, start, domain)


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.setattr(warned, "GIVEN", {})
    recipe = Recipe(code_of("particles", False), tmp_path, checkpoint=0)
    user_files.ignore([tmp_path / "kept"])
    return lambda settings=(), **read: KeptSystems(tmp_path / "kept", recipe, dict(settings), read)


WITH_TERMS = mv.Model(
    lambda t, x, mu: mu.lost - mu.flux / 2 - x,
    1.0,
    mv.Normal(1, 0.5),
    mv.Interval(0, 2, walls=("absorbing", mv.Reset(1))),
    common_noise=0.5,
    jumps=mv.Jumps(2.0, lambda rng, t, x, mu: rng.normal(size=x.shape)),
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("model", "scheme", "noise"),
    [
        (mv.models.double_layer(), "euler", "independent"),
        (mv.models.burgers(), "heun", "stratified"),
        (attracted(lambda z: -np.sign(z)), "tamed", "independent"),
        (attracted(lambda z: -z * np.exp(-z * z), d=2), "heun", "stratified"),
        (attracted(np.sin, domain=mv.Circle(0, 2 * np.pi)), Momentum(), "independent"),
        (attracted(np.tanh, domain=mv.Interval(0, 3)), "euler", "independent"),
        (WITH_TERMS, "heun", "coupled"),
        (WITH_TERMS, "euler", "independent"),
    ],
    ids=["mesh", "ranks", "cells", "plane", "circle", "walls", "coupled terms", "terms"],
)
def test_a_resumed_system_has_the_same_bits(
    kept, monkeypatch, early_cells, seed, model, scheme, noise
):
    settings = Settings(
        seed=seed, experiment="a", horizon=0.5, steps=6, noise=noise, observables={}
    )

    def result(checkpoints):
        recorder = Recorder(settings, {}, Path(), {})
        return simulate_system(model, scheme_of(scheme), settings, (1600, 0), recorder, checkpoints)

    def save_and_die(self, *entry):
        save(self, *entry)
        raise Killed

    whole, save, kills = result(None), KeptSystems.save, 0
    monkeypatch.setattr(KeptSystems, "save", save_and_die)
    while kills < 99:
        try:
            resumed = result(Checkpoints.if_asked(kept(), "a"))
            break
        except Killed:
            kills += 1
    assert kills == 6
    assert [part.tobytes() for part in resumed] == [part.tobytes() for part in whole]


def test_a_model_that_cannot_be_pickled_runs_without_checkpoints(kept):
    ones = (1 for _ in range(9))
    model = mv.Model(lambda t, x, mu: 0 * x + next(ones), 0.0, mv.Dirac(0))
    settings = Settings(seed=0, experiment="a", horizon=3.0, steps=3, noise="independent")
    with pytest.warns(UserWarning, match="`checkpoint` has no effect") as caught:
        checkpoints = Checkpoints.if_asked(kept(), "a")
        (x,) = simulate_system(model, scheme_of("euler"), settings, (2, 0), None, checkpoints)
    assert x[0, 0] == 3
    assert sum("checkpoint" in str(warning.message) for warning in caught) == 1


def test_an_entry_is_used_only_while_it_is_whole_and_current(kept, tmp_path):
    data, entry = tmp_path / "data", tmp_path / "kept/a"
    data.write_text("1")
    user_files.note(data)
    warned.repeat([warned.Warned("Kind", "too long a step", 2.0)])
    kept({"steps": 1, "systems": [1]}).save("a", [np.arange(3.0)])
    user_files.stop()
    warned.GIVEN.clear()

    assert kept({"steps": 2}).load("a") is None
    assert kept({"steps": 1}, reference="another").load("a") is None
    assert not warned.GIVEN
    assert kept({"steps": 1, "systems": [2]}).load("a")[0].tolist() == [0, 1, 2]
    assert (list(user_files.stop()), list(warned.GIVEN)) == ([data], ["too long a step"])
    whole = entry.read_bytes()
    for spoilt in (whole[:-1], whole[:-2] + b"\0\0", whole[:20], b""):
        entry.write_bytes(spoilt)
        assert kept({"steps": 1}).load("a") is None
    entry.write_bytes(whole)
    data.write_text("2")
    user_files.note(data)  # so this job has read other data than the entry was made from
    data.write_text("1")
    assert kept({"steps": 1}).load("a") is None
    user_files.stop()
    data.write_text("2")
    assert kept({"steps": 1}).load("a") is None


@pytest.mark.slow
def test_a_model_takes_its_trial_step_only_if_it_is_about_to_be_simulated(tmp_path):
    project = Counted.of(tmp_path / "p")
    tried = project.folder / "tried"
    project.snakemake(config=COMMAND)
    tried.unlink()
    project.edit("mine.yaml", "bandwidth: 0.5", "bandwidth: 0.6")
    project.snakemake(config=COMMAND)
    assert not tried.exists()
    project.edit("mine.yaml", "repeats: 4", "repeats: 5")
    project.snakemake("-n", config=COMMAND)
    assert tried.exists()
