"""Whatever happened to a folder, a last run gives the bytes of a clean one, and repeats nothing.

A history is a seeded random sequence of edits, partial runs, kills, copies and moves. Each edited
thing has few values, so that edits are often undone. `--seed` gives other histories.
"""

import hashlib
import os
import random
import shutil
import signal
import subprocess
import time

import pytest
from project import ENVIRONMENT, ROOT, jobs_in, needs_process_groups, run

FILES = {
    "model.py": """\
# {comment}
import os
from pathlib import Path
import mvdensity as mv
import helper

def start(rng, n):
    x = rng.normal(size=(n, 1))
    if n > 40:  # for the pair of the step check
        return x
    if os.getpid() != int(os.environ.setdefault("TRIED_BY", str(os.getpid()))):  # so in a job
        with open(os.environ["STARTS"], "a") as starts:
            starts.write(f"{{n}}:{{x[0, 0]}} ")
    return x

def model(rate):
    def drift(t, x, mu):  # the data are read late, so that only a job can see that they are
        return {push} + helper.PUSH + float((Path(__file__).parent / "data").read_text()) - rate * x
    return mv.Model(drift, 1.0, start)
""",
    "helper.py": "PUSH = {helper}\n",
    "data": "{data}\n",
    "mine.yaml": """\
batch: {batch}
experiments:
  a:
    model: model.py:model
    parameters: {{rate: {rate}}}
    steps: 8
    sizes: {sizes}
    repeats: {repeats}
    grid: {{min: -9, max: 9, points: {points}}}
    bandwidth: 0.5
    observables: true
    figures: {{a: {{plot: densities}}}}
""",
}
VALUES = {
    "comment": ["one", "two"],
    "push": [2, -2],
    "helper": [0, 1],
    "data": [0, 1],
    "batch": [50_000, 10**6],
    "rate": [1, 0.5],
    "sizes": [[20, 40], [20, 30, 40]],
    "repeats": [2, 3],
    "points": [60, 61],
}
STAGES = ["observed_particles", "densities", "observables", "figures_a"]
COMMAND = ["snakemake", f"--snakefile={ROOT / 'Snakefile'}", "--configfile=mine.yaml", "--cores=2"]


class History:
    def __init__(self, folder, rng):
        self.folder, self.rng, self.told = folder, rng, []
        self.values = {key: values[0] for key, values in VALUES.items()}
        self.backups = {}
        self.starts = folder.parent / "starts"  # where the model notes each system that starts
        self.finished, self.equation = set(), None
        self.write(folder)

    def write(self, folder):
        folder.mkdir(exist_ok=True)
        for name, text in FILES.items():
            (folder / name).write_text(text.format(**self.values))

    def results(self, folder=None):
        top = (folder or self.folder) / "runs/mine"
        return {
            str(path.relative_to(top)): hashlib.sha256(path.read_bytes()).hexdigest()
            for path in sorted([*top.glob("results/a/**/*"), *top.glob("figures/*")])
            if path.is_file() and path.suffix != ".replaced" and path.parent.name != ".kept"
        }

    def edit(self):
        key = self.rng.choice(list(VALUES))
        self.values[key] = next(value for value in VALUES[key] if value != self.values[key])
        self.write(self.folder)
        return key

    def run_in_part(self):
        options = [self.rng.choice(["--until", "--until", "--omit-from"]), self.rng.choice(STAGES)]
        self.checked_run(*options)
        return options

    def kill(self):
        self.forget_systems_of_another_equation()
        lines, variables = self.rng.randrange(1, 5), ENVIRONMENT | {"STARTS": os.devnull}
        with subprocess.Popen(
            COMMAND, cwd=self.folder, env=variables, stderr=subprocess.PIPE, process_group=0
        ) as process:
            for _ in range(lines):
                process.stderr.readline()
            time.sleep(self.rng.uniform(0, 1.5))
            os.killpg(process.pid, signal.SIGKILL)
        return lines

    def copy(self):
        """As `cp -r`, which keeps no time. The old folder is spoilt, in case it is still read."""
        old, self.folder = self.folder, self.folder.with_name(self.folder.name + "c")
        shutil.copytree(old, self.folder, copy_function=shutil.copyfile)
        (old / "data").write_text("99")

    def move(self):
        self.folder = self.folder.rename(self.folder.with_name(self.folder.name + " m"))
        shutil.rmtree(self.folder / ".snakemake", ignore_errors=True)

    def scramble_times(self):
        for path in sorted(self.folder.rglob("*")):
            os.utime(path, (time.time() + self.rng.uniform(-1e6, 1e6),) * 2)

    def spoil_a_result(self):
        """Remove one, or put an earlier version of it back."""
        name = self.rng.choice(sorted(self.backups))
        path = self.folder / "runs/mine" / name
        if path.exists() and self.rng.random() < 0.5:
            path.write_bytes(self.backups[name])
        else:
            path.unlink(missing_ok=True)
        if "part" in name:
            self.finished.clear()
        return name

    def forget_systems_of_another_equation(self):
        equation = [self.values[key] for key in ("push", "helper", "data", "rate")]
        if equation != self.equation:
            self.finished, self.equation = set(), equation

    def checked_run(self, *options):
        """A job was current if its results and their origin come out as they were."""
        self.forget_systems_of_another_equation()
        self.starts.write_text("")
        before = self.results()
        printed = run([*COMMAND, *options], self.folder, STARTS=str(self.starts))
        started = self.starts.read_text().split()
        assert self.finished.isdisjoint(started), self.told
        assert len(set(started)) == len(started), self.told
        self.finished.update(started)
        after = self.results()
        for label in jobs_in(printed) - {"all", "provenance"}:
            made = [name for name in after if is_made_by(label, name)]
            assert made, label
            assert any(before.get(name) != after[name] for name in made), (label, self.told)
        for name in after:
            self.backups.setdefault(name, (self.folder / "runs/mine" / name).read_bytes())
        return printed


def is_made_by(label, name):
    rule, *wildcards = label.split()
    if rule == "observed_particles":
        return name.endswith((f"-{wildcards[1]}.parquet", f"particles-{wildcards[1]}.json"))
    if rule == "figures_a":
        return name.endswith(("figures.json", ".png", ".pdf", ".csv"))
    return rule in name


@pytest.mark.slow
@pytest.mark.parametrize("number", range(3))
@needs_process_groups
def test_any_history_ends_in_the_bytes_of_a_clean_run(tmp_path, seed, number):
    rng = random.Random(f"{seed} {number}")
    history = History(tmp_path / "p", rng)
    history.checked_run()
    assert len(history.finished) == 4
    for _ in range(3):
        events = [history.edit] * rng.randrange(1, 3)
        events += [rng.choice([history.run_in_part, history.run_in_part, history.kill])]
        events += rng.sample(
            [history.copy, history.move, history.scramble_times, history.spoil_a_result], 2
        )
        for event in events:
            history.told.append((event.__name__, event()))
    history.checked_run()
    history.write(tmp_path / "clean")
    run(COMMAND, tmp_path / "clean", STARTS=os.devnull)
    assert history.results() == history.results(tmp_path / "clean"), history.told
    assert "Nothing to be done" in history.checked_run(), history.told


@pytest.mark.slow
def test_half_a_rerun_and_a_copy_leave_no_old_density(tmp_path):
    history = History(tmp_path / "p", None)
    history.checked_run()
    first = history.results()
    history.values["push"] = -2
    history.write(history.folder)
    history.checked_run("--until", "observed_particles")
    history.copy()
    assert "densities a" in jobs_in(history.checked_run("--until", "densities"))
    assert history.results()["results/a/densities.parquet"] != first["results/a/densities.parquet"]

    history.values["push"] = 2  # so that the observables and the figure are current after all
    history.write(history.folder)
    ran = {label.split()[0] for label in jobs_in(history.checked_run())}
    assert ran == {"observed_particles", "densities", "all"}
    assert history.results() == first
