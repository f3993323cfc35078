"""`times`, `observables`, `sweep` and `marginals`, run as a user would, against closed forms."""

import re
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
from project import run
from scipy import stats

import mvdensity as mv
from mvdensity_workflow.analyses.streams import stream

pytestmark = pytest.mark.slow

MODELS = """\
import numpy as np
import mvdensity as mv

def line(rate=1.0, start=(2.0, 0.5), word="a"):
    assert isinstance(start, (list, tuple)) and isinstance(word, str)
    return mv.Model(lambda t, x, mu: -rate * x, 1.0, mv.Normal(*start))

def bumpy():
    return mv.Model(lambda t, x, mu: mu.convolve(bump, x), 1.0, mv.Normal())

def space(d=3):
    return mv.Model(lambda t, x, mu: 0 * x + np.arange(d), 0.0, mv.Normal([0] * d, [1, 2, 0.5][:d]))

def bump(z):
    return -z * np.exp(-z * z)

def energy(mu):
    return mu.mean(lambda y: mu.convolve(bump, 3 * y) * y)

def square(mu):
    return mu.mean(np.square)

def mean(t, rate, start):
    return start[0] * np.exp(-rate * t)
"""
CONFIG = """\
seed: SEED
batch: 300000
reference: reference.csv
experiments:
  line: &line
    model: models.py:line
    parameters: {start: [2, 0.5]}
    steps: 50
    scheme: heun
    sizes: [500, 20000]
    grid: {min: -3, max: 5, points: 161}
    times: [1, 0, 0.5]
    errors: true
  swept:
    model: models.py:line
    parameters: {start: [3, 0.5]}
    steps: 20
    sizes: [100, 1000]
    repeats: 12
    grid: {min: -3, max: 5, points: 50}
    observables: {"$quare $": models.py:square}
    exact: {mean_x: models.py:mean}
    sweep: {rate: [0.5, 1], word: [a, "$x^/ {b}"]}
  steps:
    <<: *line
    scheme: euler
    times: null
    noise: stratified
    sizes: 30000
    repeats: 2
    sweep: {steps: [8, 16, 32]}
  bumpy:
    model: models.py:bumpy
    steps: 20
    sizes: 3000
    repeats: 3
    grid: {min: -5, max: 5, points: 50}
    observables: {energy: models.py:energy}
  plane:
    model: models.py:space
    parameters: {d: 2}
    steps: 2
    sizes: 20000
    grid: [{min: -4, max: 4, points: 33}, {min: -8, max: 9, points: 35}]
    times: [0.5, 1]
  space: &space
    model: models.py:space
    steps: 2
    sizes: 20000
    grid:
      - {min: -4, max: 4, points: 201}
      - {min: -8, max: 9, points: 151}
      - {min: 0, max: 4, points: 99}
    marginals: [[2], [3, 1]]
    times: 0.5
  corner:
    model: models.py:space
    steps: 2
    sizes: 2000
    grid: [{min: -4, max: 4, points: 3}, {min: -8, max: 9, points: 3}, {min: 0, max: 4, points: 3}]
"""


def snakemake(folder, *arguments, **options):
    command = ["mvdensity", "run", *arguments, "--cores", "2", "--configfile", "mine.yaml"]
    return run(command, folder, **options)


def read(folder, name):
    return pd.read_parquet(folder / "runs/mine/results" / f"{name}.parquet")


def assert_density(found, exact, n, d):
    """Five standard errors at the peak, for a kernel whose squared norm is under 1."""
    error = (exact.max() / (n * found.bandwidth.min() ** d)) ** 0.5
    assert abs(found.density - exact).max() < 5 * error < 0.3 * exact.max()


def test_one_config_gives_them_all(tmp_path, seed):
    """One test, as the run is its cost."""
    (tmp_path / "models.py").write_text(MODELS)
    (tmp_path / "mine.yaml").write_text(CONFIG.replace("SEED", str(seed)))
    snakemake(tmp_path, "renew_reference")
    check_times(tmp_path)
    check_observables(tmp_path, seed)
    check_sweep(tmp_path)
    check_steps(tmp_path)
    check_marginals(tmp_path)
    check_figures_and_report(tmp_path)
    check_verify(tmp_path)
    check_reruns(tmp_path)


def check_times(folder):
    rows = read(folder, "line/evolution")
    assert list(rows.time.unique()) == [0, 0.5, 1]
    for t, now in rows.groupby("time"):
        exact = stats.norm.pdf(now.x, 2 * np.exp(-t), (0.5 - 0.25 * np.exp(-2 * t)) ** 0.5)
        assert_density(now, exact, 20000, 1)
        assert t == 0 or abs(now.true_density - exact).max() < 1e-5
    assert list(now.density) == list(read(folder, "line/densities").query("n == 20000").density)
    cells = read(folder, "line/spacetime")
    means = (cells.x * cells.density).groupby(cells.time).sum() * np.diff(cells.x)[0]
    assert len(means) == 51
    assert abs(means - 2 * np.exp(-means.index)).max() < 5 * (0.5 / 20000) ** 0.5
    for t, now in read(folder, "plane/evolution").groupby("time"):
        assert_density(now, stats.norm.pdf(now.x1) * stats.norm.pdf(now.x2, t, 2), 20000, 2)
    now = read(folder, "space/evolution").query("marginal == '2'")
    assert_density(now, stats.norm.pdf(now.x2, 0.5, 2), 20000, 1)


def check_observables(folder, seed):
    """The particles are those of a run that records nothing, to the last bit."""
    names, rows = runpy.run_path(folder / "models.py"), read(folder, "bumpy/observables")
    stored = pd.read_parquet(folder / "runs/mine/results/bumpy/particles")
    times = np.arange(21) / 20
    for repeat in range(3):
        own = stream(seed, "bumpy", 3000, repeat)
        path = mv.simulate(names["bumpy"](), 3000, horizon=1, steps=20, seed=own, times=times)
        assert np.array_equal(stored.x[stored.repeat == repeat], path[-1, :, 0])
        found = rows[rows.repeat == repeat].pivot(index="time", columns="name", values="value")
        assert list(found.index) == list(times)
        np.testing.assert_allclose(found.mean_x, path.mean(axis=1)[:, 0], atol=1e-12)
        np.testing.assert_allclose(found.variance_x, path.var(axis=1)[:, 0])
        y = path[10]
        assert found.energy[0.5] == pytest.approx((names["bump"](3 * y - y.T) * y).mean(), abs=1e-7)
    means = read(folder, "bumpy/mean_observables").set_index(["time", "name"]).sort_index()
    np.testing.assert_allclose(means.value_deviation, rows.groupby(["time", "name"]).value.std())


def check_sweep(folder):
    rows = read(folder, "swept/sweep")
    assert list(rows) == ["rate", "word", "n", "repeat", "name", "value"]
    assert len(rows) == 2 * 2 * 2 * 12 * 3
    assert set(rows.word) == {"a", "$x^/ {b}"}
    for (rate, _, n), values in rows.query("name == 'mean_x'").groupby(["rate", "word", "n"]).value:
        assert values.mean() == pytest.approx(3 * (1 - rate / 20) ** 20, abs=5 / (12 * n) ** 0.5)
    exact = read(folder, "swept/exact")
    assert exact.query("curve == 'sweep'").rate.nunique() > 100
    np.testing.assert_allclose(exact.value, 3 * np.exp(-exact.rate * exact.time))


def check_steps(folder):
    """Euler's law is normal too, so its error is known."""
    rows, x, known = read(folder, "steps/step_errors"), np.linspace(-3, 5, 161), []
    for steps in rows.steps:
        kept = (1 - 1 / steps) ** steps
        variance = 0.25 * kept**2 + (1 - kept**2) / (2 - 1 / steps)
        exact = stats.norm.pdf(x, 2 / np.e, (0.5 - 0.25 / np.e**2) ** 0.5)
        known.append(abs(stats.norm.pdf(x, 2 * kept, variance**0.5) - exact).max())
    noise = (0.6 / (30000 * 0.7)) ** 0.5 / 2  # half a standard error of independent particles
    assert abs(rows.mean_error**0.5 - known).max() < noise
    assert list(rows.time_step) == [1 / 8, 1 / 16, 1 / 32]
    assert rows.slope[0] == pytest.approx(2, abs=np.log2(1 + noise / known[-1]) + 0.1)
    assert len(read(folder, "steps/sweep").query("name == 'error'")) == 6


def check_marginals(folder):
    one, two = (part for _, part in read(folder, "space/marginals").groupby("marginal"))
    assert one.x1.isna().all() and two.x2.isna().all() and len(two) == 99 * 201
    assert_density(one, stats.norm.pdf(one.x2, 1, 2), 20000, 1)
    assert_density(two, stats.norm.pdf(two.x1) * stats.norm.pdf(two.x3, 2, 0.5), 20000, 2)
    counts = read(folder, "corner/marginals").marginal.value_counts().to_dict()
    assert counts == {"1": 501, "2": 501, "3": 501, "1 2": 65**2, "1 3": 65**2, "2 3": 65**2}
    assert len(read(folder, "corner/densities")) == 27


def check_figures_and_report(folder):
    drawn = {path.stem for path in folder.glob("runs/mine/figures/*.png")}
    plots = {
        "line": "densities errors slopes evolution",
        "swept": "observables sweep",
        "steps": "sweep step_errors",
        "bumpy": "densities observables",
        "plane": "densities evolution",
        "space": "marginals evolution",
        "corner": "densities",
    }
    assert drawn == {f"{name}_{plot}" for name, each in plots.items() for plot in each.split()}
    snakemake(folder, "--report", "report.html")
    page = (folder / "report.html").read_text()
    for words in ("The law over time", "against time", "swept parameter", "Marginal", "slope 2p"):
        assert words in page


def check_verify(folder):
    assert "MISMATCH" not in snakemake(folder, "verify")
    path = folder / "reference.csv"
    held = pd.read_csv(path)
    assert not held.query("experiment == 'corner'").case.str.contains("marginal").any()
    cases = [
        "time 0.5 marginal 1 order 9 n 20000",
        "marginal 3 1 order 9 n 20000",
        "n 3000 time 0.5 name energy",
        "rate 0.5 word a n 100 time 1 name mean_x",
        "n 30000 name error",
    ]
    held.loc[held.case.isin(cases), "value"] *= 1.01
    held.to_csv(path, index=False)
    printed = snakemake(folder, "verify", succeeds=False)
    assert set(re.findall(r"^MISMATCH \w+, \w+, (.*): found", printed, re.M)) == set(cases)


def check_reruns(folder):
    config, parts = folder / "mine.yaml", "runs/mine/results/**/part-*.parquet"
    assert "Nothing to be done" in snakemake(folder, "-n")
    before, rows = (
        {p: p.stat().st_mtime_ns for p in folder.glob(parts)},
        read(folder, "swept/sweep"),
    )
    config.write_text(config.read_text().replace("[0.5, 1], word", "[0.25, 0.5, 1], word"))
    printed = snakemake(folder)
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert "swept/rate=0.25,word=a" in printed
    assert read(folder, "swept/sweep").query("rate > 0.25").reset_index(drop=True).equals(rows)
    shutil.copy(folder / "models.py", folder / "more.py")
    config.write_text(config.read_text().replace("models.py:energy", "more.py:energy"))
    snakemake(folder)
    (folder / "more.py").write_text(MODELS.replace("3 * y", "2 * y"))
    planned = snakemake(folder, "-n")
    assert set(re.findall(r"experiment=([^,\s]+)", planned)) == {"bumpy"}
    assert "rule observed_particles" in planned
