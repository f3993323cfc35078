"""What a run says: each distinct warning, with the worst first."""

import re
import subprocess
import warnings

import pytest
from project import ENVIRONMENT, run

import mvdensity as mv
from mvdensity_workflow.jobs import frame
from mvdensity_workflow.tracking import warned

MODELS = """\
import mvdensity as mv
leaving = lambda: mv.Model(lambda t, x, mu: 0 * x + 4, 0.0, mv.Normal())
mirrored = lambda: mv.Model(lambda t, x, mu: 0 * x, 0.1, mv.Normal(-5), mv.Interval(0, 99))
"""
CONFIG = """\
experiments:
  leaving: &a
    model: m.py:leaving
    sizes: 20000
    steps: 20
    grid: {min: -4, max: 2, points: 60}
    times: [0.15, 0.3, 0.5, 0.6, 0.8]
    bandwidth: 0.3
    figures: {}
  mirrored: {<<: *a, model: m.py:mirrored, times: 1}
"""


@pytest.mark.slow
def test_each_distinct_warning_is_logged_and_the_worst_come_first(tmp_path):
    (tmp_path / "m.py").write_text(MODELS)
    (tmp_path / "a.yaml").write_text(CONFIG)
    command = ["mvdensity", "run", "--cores=2", "--configfile=a.yaml", "--until=evolution"]
    printed = run(command, tmp_path)
    log = (tmp_path / "runs/a/logs/leaving/evolution.log").read_text()
    outside = r"leaving: \d+% of the mass lies outside the grid at time ([\d.]+),"
    assert re.findall(outside, log) == ["0.8", "0.6", "0.5", "0.3", "0.15"]
    assert re.findall(outside, printed) == ["0.8", "0.6", "0.5"]
    assert "2 more such warnings are in runs/a/logs/leaving/evolution.log" in printed
    assert re.search(r"mirrored: 100% of the initial law lies outside", printed)
    assert re.search(r"mirrored: 100% of the mass lies outside", printed)


def test_the_step_that_is_furthest_too_long_comes_first(monkeypatch):
    monkeypatch.setattr(warned, "GIVEN", {})
    with warnings.catch_warnings(action="always"):
        warned.collect()
        for rate in (12, 19, 15, 19):
            model = mv.Model(lambda t, x, mu, rate=rate: -rate * x, 1.0, mv.Normal())
            mv.simulate(model, 500, horizon=1, steps=10, seed=1)
    advised = [int(re.search(r"about (\d+) steps", w.text)[1]) for w in warned.worst_first()]
    assert len(advised) == 3
    assert advised == sorted(advised, reverse=True)


def test_a_long_job_tells_each_warning_once_before_it_ends(monkeypatch, capsys):
    coming = [warned.Warned("Kind", text, 0) for text in ("first", "second")]
    monkeypatch.setattr(warned, "GIVEN", {})
    monkeypatch.setattr(frame.time, "sleep", lambda seconds: warned.repeat([coming.pop(0)]))
    with pytest.raises(IndexError):
        frame._keep_telling("job", set())
    assert capsys.readouterr().err == "job: first\njob: second\n"


@pytest.mark.slow
def test_a_run_whose_output_is_cut_off_still_ends(tmp_path):
    """As in `mvdensity run | head -1`, with a job that then fails."""
    (tmp_path / "m.py").write_text(MODELS.replace("0 * x + 4", "1 / 0"))
    (tmp_path / "a.yaml").write_text(CONFIG)
    command = ["mvdensity", "run", "--cores=2", "--configfile=a.yaml", "--until=particles"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=ENVIRONMENT, stderr=subprocess.PIPE
    ) as process:
        process.stderr.readline()
        process.stderr.close()
        try:
            assert process.wait(300) != 0
        finally:
            process.kill()
    assert (tmp_path / "runs/a/results/mirrored/particles/part-0.parquet").exists()
