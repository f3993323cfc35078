"""The keys `convergence`, `step_check` and `paths`."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from project import jobs_in, run

import mvdensity as mv
from mvdensity.stepping.differences import CoupledRuns
from mvdensity.stepping.schemes import SCHEMES
from mvdensity_workflow.analyses.step_bias import affordable_size, step_bias
from mvdensity_workflow.config import levels
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.plan import Plan
from mvdensity_workflow.plots.captions import Captions
from mvdensity_workflow.plots.paths import plot_paths
from mvdensity_workflow.scheduling.preflight import check_first_step, check_model
from mvdensity_workflow.tables.latex import escaped
from mvdensity_workflow.tables.parquet import read_table

MODELS = """
import numpy as np
import mvdensity as mv

def cubic():
    return mv.Model(lambda t, x, mu: mu.mean() / 2 - x * x * x, 1.0, mv.Dirac(7))

def pull(rate=1.0):
    return mv.Model(lambda t, x, mu: -rate * x, 1.0, mv.Normal(3, 0.5))

def rotation():
    return mv.Model(lambda t, x, mu: 0 * x + 10, 0.1, mv.Normal(), mv.Circle(-np.pi, np.pi))

def fussy():
    cloud = np.linspace(0, 1, 3000)
    return mv.Model(lambda t, x, mu: -x, 1.0, lambda rng, n: cloud if n > 2000 else np.zeros(n))

def crossed():
    return mv.Model(lambda t, x, mu: -x, lambda t, x, mu: np.cos(x[:, ::-1]), mv.Dirac([1, 2]))

def own(step, x):
    mu = step.measure(x)
    return step.move(x, step.drift(step.t, x, mu), mu)

def square(mu):
    return mu.mean(np.square)

def gap_of_means(steps, rate):
    return 3 * ((1 - rate / steps) ** steps - (1 - 2 * rate / steps) ** (steps // 2))
"""
ODD_NAME = "a_b & 5% $x^2$ \\end{} σ é 中 <~>"
EXPERIMENTS = {
    "far": {
        "model": "m.py:cubic",
        "scheme": "split_step",
        "step_check": False,
        "steps": 8,
        "sizes": 64,
        "repeats": 3,
        "observables": {ODD_NAME: "m.py:square"},
        "convergence": {
            "steps": [8, 16, 32, 64, 128, 256],
            "sizes": [8, 16],
            "schemes": ["euler", "split_step", "m.py:own"],
        },
    },
    "alone": {
        "model": "m.py:pull",
        "sizes": 500,
        "repeats": 12,
        "convergence": {"steps": [4, 8, 16], "exact": {"mean_x": "m.py:gap_of_means"}},
    },
    "checked": {"model": "m.py:pull", "sizes": 4096, "steps": 20, "sweep": {"rate": [0.1, 8]}},
    "turning": {"model": "m.py:rotation", "sizes": [9, 30], "steps": 20, "paths": 5},
    "failing": {"model": "m.py:fussy", "sizes": 3000, "observables": True, "figures": {}},
}


def write(folder, experiments, **top):
    (folder / "m.py").write_text(MODELS, encoding="utf-8")
    config = {"experiments": experiments, "reference": "c.csv"} | top
    (folder / "c.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def workflow(folder, *arguments, **options):
    command = ["mvdensity", "run", "--cores", "2", *arguments, "--configfile", "c.yaml"]
    return run(command, folder, **options)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("convergence")
    write(folder, EXPERIMENTS)
    return folder, workflow(folder, "renew_reference")


def table_of(folder, name):
    return pd.read_parquet(folder / f"runs/c/results/{name}.parquet")


@pytest.mark.slow
def test_the_whole_study(done, tmp_path):
    """One test, as the run that its parts share takes some time."""
    folder, printed = done
    check_divergence_and_own_scheme(folder, printed)
    check_known_errors(folder)
    check_step_check(folder, printed)
    check_paths(folder)
    check_latex(folder / "runs/c/results/far/convergence.tex", tmp_path)
    check_verify_and_reruns(folder)


def check_divergence_and_own_scheme(folder, printed):
    rows = table_of(folder, "far/convergence").query("against == 'steps' and measure == 'strong'")
    by_scheme = dict(list(rows.groupby("scheme")))
    assert by_scheme["euler"].status.tolist() == ["diverged"] * 2 + ["fitted"] * 3
    assert set(by_scheme["split_step"].status) == {"fitted"}
    assert "steps = [16, 32] are left out of the fit, as euler diverged" in printed
    np.testing.assert_allclose(by_scheme["m.py:own"].error, by_scheme["euler"].error)
    orders = table_of(folder, "far/orders")
    assert list(orders) == ["against", "scheme", "measure", "order", "order_low", "order_high"]
    assert len(orders) == 2 * 3 * 5
    assert (folder / "runs/c/figures/far_convergence.pdf").exists()


def check_known_errors(folder):
    rows = table_of(folder, "alone/convergence").query("measure == 'mean_x'")
    assert (abs(rows.error - rows.exact) < 6 * rows.standard_error).all()
    assert not (folder / "runs/c/results/alone/particles").exists()


def check_step_check(folder, printed):
    rows = table_of(folder, "checked/step_check")
    assert rows.is_large.tolist() == [0, 0, 0, 1]
    assert printed.count("leaves a bias") == 1 and "in variance_x" in printed
    assert table_of(folder, "failing/step_check").step_bias.isna().all()
    assert "could not be measured, with 2048 particles" in printed
    assert not (folder / "runs/c/results/far/step_check.parquet").exists()

    results = folder / "runs/c/results/checked"
    captions = Captions(
        ["", ""], ["", ""], [{"rate": 0.1}, {}], str(results / "step_check.parquet")
    )
    one, both = (captions.with_table(k, results / "shown/checked_sweep.csv") for k in (0, 1))
    assert "at rate = 0.1" in one and "at rate = 8" not in one
    assert f"{rows.step_bias[3]:+.4f} ±" in both and "largest bias" in both
    workflow(folder, "--report", "report.html")
    assert "bias at the horizon" in (folder / "report.html").read_text(encoding="utf-8")


def check_paths(folder):
    paths = table_of(folder, "turning/paths")
    assert paths.shape == (5 * 21, 4)
    particles = pd.read_parquet(folder / "runs/c/results/turning/particles").query("n == 30")
    np.testing.assert_array_equal(paths.query("time == 1").x, particles.x[:5])
    unwound = (paths.x + 2 * np.pi * paths.x_turns).to_numpy().reshape(5, 21)
    np.testing.assert_allclose(unwound[:, -1] - unwound[:, 0], 10, atol=0.5)
    figure, _ = plot_paths(read_table(folder / "runs/c/results/turning/paths.parquet"))
    assert all(np.nanmax(abs(np.diff(line.get_ydata()))) < 1 for line in figure.axes[0].lines)


def check_latex(path, scratch):
    text = path.read_text(encoding="ascii")
    assert text.count(r"\begin{tabular}") == 2 and "diverged" in text and escaped(ODD_NAME) in text
    if shutil.which("pdflatex"):
        shutil.copy(path, scratch)
        body = r"\begin{document}\begin{table}\input{convergence.tex}\end{table}\end{document}"
        (scratch / "paper.tex").write_text(r"\documentclass{article}" + body)
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=scratch, check=True)


def check_verify_and_reruns(folder):
    """The reference knows nothing of `step_check`, and a further scheme reruns no other."""
    reference = pd.read_csv(folder / "c.csv")
    assert {"error", "slope"} <= set(reference.query("experiment == 'far'").quantity)
    alone = EXPERIMENTS["alone"]
    more = {"convergence": alone["convergence"] | {"schemes": ["euler", "heun"]}}
    unchecked = EXPERIMENTS["checked"] | {"step_check": False}
    write(folder, EXPERIMENTS | {"alone": alone | more, "checked": unchecked})
    printed = workflow(folder, "verify", succeeds=False)
    assert {job for job in jobs_in(printed) if "differences" in job} == {"differences alone 1"}
    mismatches = [line for line in printed.splitlines() if line.startswith("MISMATCH")]
    assert mismatches and all("scheme heun" in line for line in mismatches)


def test_latex_gets_text_as_text():
    assert escaped("a_b & 5% $x^2$") == r"a\_b \& 5\% \$x\^{}2\$"
    assert escaped("\\σé中\n|") == r"$\backslash$$\sigma$\'{e}U+4E2D $|$"


def biases(model, scheme, steps, seed, n=2048):
    return step_bias(CoupledRuns(model, SCHEMES[scheme], 1.0, seed), n, steps)


def test_the_step_check_announces_the_tamed_run_that_the_heuristic_misses(seed):
    """Its variance is 0.37, and that of the equation 0.285."""
    model = mv.Model(
        lambda t, x, mu: 1.125 * x - x * x * x + mu.mean() / 2,
        lambda t, x, mu: 1.5 * x,
        mv.Dirac(1),
    )
    found = [biases(model, "tamed", 32, 20 * seed + k) for k in range(20)]
    assert sum(rows["is_large"][1] for rows in found) >= 19
    assert np.median([rows["step_bias"][1] for rows in found]) == pytest.approx(0.09, abs=0.03)
    assert not biases(model, "tamed", 512, seed)["is_large"].any()


@pytest.mark.parametrize(("scheme", "factor"), [("euler", 1 - 0.1), ("heun", 1 - 0.1 + 0.005)])
def test_the_bias_is_that_of_the_closed_form_for_either_order(scheme, factor, seed):
    rows = biases(mv.Model(lambda t, x, mu: -x, 1.0, mv.Dirac(500)), scheme, 10, seed)
    assert rows["step_bias"][0] == pytest.approx(500 * (factor**10 - np.exp(-1)), rel=0.05)


def test_chance_is_not_announced_as_a_bias(seed):
    """Without any coupling the estimates are far off, but so are their standard errors."""
    rng = np.random.default_rng(seed)
    runs = CoupledRuns(mv.models.linear(), lambda step, x: rng.standard_normal(x.shape), 1.0, 0)
    found = [step_bias(runs, 128, 1) for _ in range(40)]
    assert np.median([abs(rows["relative_bias"]) for rows in found]) > 0.1
    assert sum(rows["is_large"].any() for rows in found) <= 5


def test_a_mean_direction_at_the_seam_and_a_law_without_spread(seed):
    at_seam = mv.Model(lambda t, x, mu: 0 * x + t, 0.0, mv.Dirac(0.502), mv.Circle(0, 1))
    rows = biases(at_seam, "euler", 200, seed, n=8)  # ends at 0.9995 and 0.00075
    assert rows["step_bias"][0] == pytest.approx(-1 / 400)
    assert not rows["is_large"].any()


def test_the_pair_is_smaller_where_it_would_sum_over_all_pairs():
    def size(drift):
        model = mv.Model(drift, 1.0, mv.Dirac())
        return affordable_size(CoupledRuns(model, SCHEMES["euler"], 1.0, 0), 1000, 10)

    assert size(lambda t, x, mu: mu.convolve(np.sin, x)) == 1000
    assert size(lambda t, x, mu: mu.pairwise(np.maximum, x)) == 256
    assert size(lambda t, x, mu: mu.convolve(lambda z: z * (abs(z) < 0.3), x)) == 256


def test_the_jobs_of_a_study_have_each_repeat_once():
    keys = EXPERIMENTS["far"] | {"repeats": 7}
    parts = levels.split(Experiment.model_validate(keys), batch=3_000_000)
    assert len(parts) == 3 * (3 + 1)
    for study in levels.studies_of(Experiment.model_validate(keys)):
        assert sorted(k for each, repeats in parts if each == study for k in repeats) == [*range(7)]


STUDY = {"steps": [4, 8]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"convergence": {}}, "needs `steps` or `sizes`"),
        ({"convergence": {"steps": [10, 20, 50]}}, "convergence.steps: .*double the last"),
        ({"convergence": {"sizes": [9, 20]}}, "convergence.sizes: .*even numbers"),
        ({"convergence": STUDY, "sizes": None}, "needs `sizes`"),
        ({"convergence": STUDY | {"schemes": ["rk4"]}}, "must be euler, .*split_step"),
        ({"convergence": STUDY | {"schemes": "no.py:f"}}, r"schemes\[0\]: the file .* not exist"),
        ({"convergence": STUDY | {"schemes": "m.py:square"}}, r"convergence.scheme: .*\(step, x\)"),
        ({"convergence": STUDY | {"exact": {"weak": "m.py:own"}}}, "nothing of that name"),
        ({"convergence": STUDY | {"exact": {"strong": "m.py:own"}}}, "asks for `step`"),
        ({"convergence": STUDY, "observables": {"strong": "m.py:square"}}, "observables.strong"),
        ({"convergence": STUDY | {"schemes": "milstein"}, "model": "m.py:crossed"}, "commutative"),
        ({"convergence": {"steps": [2**22, 2**23]}, "sizes": 10**8}, "convergence: one system"),
        ({"paths": 17}, "`paths` must be at most"),
        ({"sweep": {"scheme": ["euler", "tamed"]}}, "use `convergence"),
    ],
)
def test_a_faulty_study_is_refused_before_any_job(keys, cause, tmp_path):
    write(tmp_path, {"a": {"model": "m.py:pull", "sizes": 16} | keys})
    with pytest.raises((SystemExit, ValueError), match=cause):
        plan = Plan.load([tmp_path / "c.yaml"], {})
        for name in plan.runs["a"]:
            check_model(name, plan.experiments[name], Path(tmp_path))
            check_first_step(name, plan.experiments[name], Path(tmp_path))
