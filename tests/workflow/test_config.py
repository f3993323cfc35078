import re
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from project import run

import mvdensity as mv
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.densities import density_rows
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.cli import main
from mvdensity_workflow.config.direct_sums import refuse_long_direct_sums
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.loading import load_config
from mvdensity_workflow.config.schema import Config
from mvdensity_workflow.config.yaml_file import check_command_line
from mvdensity_workflow.plan import Plan, Plot
from mvdensity_workflow.scheduling.preflight import check_first_step, check_model
from mvdensity_workflow.tables.atomic import write_text

TEXT = """\
experiments:
  mine:
    model: linear
    sizes: [32, 64]
    grid: {min: 0, max: 6, points: 10}
"""
FUNCTIONS = """\
two = lambda mu: [1, 2]
wave = lambda mu: 1j
none = lambda mu: None
edit = lambda mu: mu.mean(lambda x: x.__iadd__(1))
import mvdensity as mv
sampled = lambda: mv.Model(lambda t, x, mu: -x, 1.0, lambda rng, n: rng.random(n))
flat = lambda: mv.Model(lambda t, x, mu: -x[:, 0], 1.0, mv.Normal())
short = lambda: mv.Model(lambda x, mu: -x, 1.0, mv.Normal())
misspelt = lambda: mv.Model(lambda t, x, mu: -y, 1.0, mv.Normal())
no_dt = lambda step, x: x + step.dt
space = lambda d, noise=1: mv.Model(lambda t, x, mu: -x, noise, mv.Normal([0] * d))
thirty_two = lambda: mv.Model(lambda t, x, mu: x.reshape(32, 1), 1.0, mv.Normal())
elsewhere = lambda: mv.Model(lambda t, x, mu: __import__("only_on_a_node"), 1.0, mv.Normal())
named = lambda kind="": mv.models.linear()
known = lambda: mv.models.linear().with_exact_density(lambda x, t: x**2)
"""
GRID = "grid: {min: 0, max: 6, points: 10}"
WIDENING = "f.py:space\n    sizes: 9\n    sweep: {d: [2, 3]}"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("f.py").write_text(FUNCTIONS)

    def load(data, **overrides):
        Path("mine.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
        plan = Plan(*load_config([Path("mine.yaml")], overrides))
        for name in plan.runs_of(*plan.config.experiments):
            check_model(name, plan.experiments[name], plan.folder)
            check_first_step(name, plan.experiments[name], plan.folder)
        return plan.config

    return load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sizes", "size", "experiments.mine.size: unknown key; the nearest is `sizes`"),
        ("points", "pionts", r"mine.grid\[0\].pionts: unknown key; the nearest is `points`"),
        ("experiments", "sed: 1\nexperiments", "sed: unknown key; the nearest is `seed`"),
        ("linear", "linear\n    model: burgers", "mine.model: duplicate key, lines 3 and 4"),
        ("linear", "linear\n    orders: [1, 4]", r"mine.orders\[1\]: order must be odd"),
        ("linear", "linear\n    orders: [1]", "set `bandwidth`"),
        ("32,", "1,", r"mine.sizes\[0\]: must be greater than or equal to 2"),
        ("32,", "1e12,", r"mine.sizes\[0\]: must be less than or equal to 100000000"),
        ("32,", "64,", "mine.sizes: the list has an entry twice"),
        ("32,", "32.5,", r"mine.sizes\[0\]: must be a valid integer"),
        ("[32, 64]", "[]", "mine.sizes: the list must not be empty"),
        ("min: 0", "min: 7", r"mine.grid\[0\]: the grid is reversed"),
        ("min: 0", "min: .nan", "finite"),
        ("points: 10", "points: 1e9", r"mine.grid\[0\].points: must be less"),
        ("linear", "linear\n    steps: 1e9", "mine.steps: must be less"),
        ("linear", "linear\n    repeats: 1e5", "sizes × repeats must be at most"),
        ("linear", "linear\n    repeats: yes", "mine.repeats: must be a number"),
        ("linear", "linear\n    weights: w", "`weights` needs `particles`"),
        ("linear", "linear\n    counts: c", "`counts` needs `particles`"),
        ("linear", "linear\n    bandwidth: lepsky", "mine.bandwidth: .* one of estimate, rate"),
        ("linear", "linear\n    parameters: {rat: 1}", "mine.model: .*parameters are: rate"),
        ("linear", "linear\n    initial: {std: [1, 1]}", "mine.grid: needs 2 axes"),
        ("linear", "linear\n    figures: {a: {plot: band}}", "figures.a: .* no band"),
        ("linear", "linear\n    scheme: rk4", "mine.scheme: must be euler, tamed, .* or file"),
        ("linear", "linear\n    domain: {circle: [0, 1]}", "carries its own domain"),
        ("linear", "linear\n    domain: {circle: [0, inf]}", "finite ends"),
        ("linear", "linear\n    domain: {interval: [1, 0]}", "lower < upper"),
        ("linear", "linear\n    times: [0.5, 2]", "times must lie between 0 and the horizon"),
        ("linear", "linear\n    times: -0.5", "times must lie between 0 and the horizon"),
        ("linear", "linear\n    times: 0.125", "multiples of the step 0.01; got 0.125"),
        ("linear", "linear\n    times: [0.5, 0.500000001]", "two entries at the same step"),
        ("linear", f"linear\n    times: {[k / 100 for k in range(101)]}", "at most 100"),
        ("linear", "burgers\n    times: [0, 1]", "mine.times: at time 0 there is no density"),
        ("linear", "linear\n    times: 0.5\n    sweep: {steps: [2, 3]}", "multiples of the step"),
        ("linear", "linear\n    observables: {a: f}", "observables.a: must be file.py:function"),
        ("linear", "linear\n    observables: {a: g.py:f}", "observables.a: the file g.py does"),
        ("linear", "linear\n    observables: {a: f.py:g}", "observables.a: .* no function 'g'"),
        ("linear", "linear\n    observables: {a: f.py:two}", r"a: must give one .* shape \(2,\)"),
        ("linear", "linear\n    observables: {a: f.py:wave}", "a: .* not a complex one"),
        ("linear", "linear\n    observables: {a: f.py:none}", "a: must give one number; got None"),
        ("linear", "linear\n    observables: {a: f.py:edit}", "a: .*read-only.*f.py, line 4"),
        ("linear", "linear\n    observables: {mean_x: f.py:two}", "recorded already"),
        ("linear", "linear\n    exact: {mean_x: f.py:two}", "mean_x: .*add `observables: true`"),
        ("linear", "f.py:sampled\n    errors: true", "mine.errors: .* cannot read a sampler"),
        (
            "linear",
            "linear\n    observables: true\n    exact: {mean_x: f.py:two}",
            "asks for `mu`, and can be given: t, steps, rate",
        ),
        ("linear", "linear\n    sweep: [1, 2]", "mine.sweep: must give a parameter and its values"),
        ("linear", "linear\n    sweep: {rat: [1, 2]}", "rat=1.model: .*parameters are: rate"),
        ("linear", "linear\n    sweep: {rate: []}", "rate: the list must not be empty"),
        ("linear", "linear\n    sweep: {rate: [1, 1.0]}", "rate: the list has an entry twice"),
        ("linear", "linear\n    sweep: {rate: [1, .inf]}", "rate: a value must be a finite"),
        ("linear", "linear\n    sweep: {rate: [[1, 2]]}", "goes under `parameters`"),
        ("linear", "linear\n    sweep: {n: [1, 2]}", "`n` cannot name a column"),
        ("linear", "linear\n    sweep: {steps: [10, 2.5]}", "sweep: steps: .*integer"),
        ("linear", "linear\n    sweep: {steps: [10, 0]}", "sweep: steps: .*greater than"),
        ("linear", f"linear\n    sweep: {{rate: {[*range(1001)]}}}", "at most 1,000 combinations"),
        ("linear", "linear\n    repeats: 3e4\n    sweep: {rate: [1, 2]}", "values of `sweep` must"),
        ("linear", "linear\n    marginals: [[0]]", r"marginals\[0\]\[0\]: must be greater"),
        ("linear", "linear\n    marginals: [[1, 2]]", "not among the coordinates 1 to 1"),
        (
            "{min: 0, max: 6, points: 10}",
            "[&a {min: 0, max: 6, points: 10}, *a, *a]\n    marginals: [[1, 2, 3]]",
            "one or two coordinates",
        ),
        (
            "linear",
            "linear\n    sweep: {rate: 1}\n    errors: {published: {values: 1, tolerance: 1}}",
            "`published` values have no meaning",
        ),
        ("linear", "linear\n    marginals: [[1, 1]]", "an entry twice"),
        ("linear", "linear\n    figures: {a: {plot: densities, names: b}}", "no observable `b`"),
        ("model: linear\n    sizes: [32, 64]", "particles: f.py\n    times: 1", "`times` has no"),
        ("[32, 64]", "1e8\n    steps: 1e7", "mine: one system would take 1.0e.15 particle-steps"),
        ("[32, 64]", "1e6\n    steps: 1e6\n    repeats: 500", "mine: the config asks for 5.0e.14"),
        ("[32, 64]", "1e8\n    steps: 1\n    repeats: 5e4", "mine: the tables .* 40 TB"),
        ("[32, 64]", "1e8\n    sweep: {steps: [10, 1e7]}", "one system would take"),
        ("exper", "studies: {rates: {sizes: 1e8, steps: 1e7, repeats: 2}}\nexper", "rates: one"),
        ("linear", "lineal", "mine.model: unknown model 'lineal'.*burgers"),
        ("linear", "gone.py:model", "mine.model: the model file gone.py does not exist"),
        ("model: linear\n    sizes: [32, 64]", "particles: '*.csv'", "no file matches"),
        ("mine", "../mine", r"experiments.\.\./mine: must be a plain file name"),
        ("mine", "studies", "reserved"),
        ("experiments", "output: '{x}'\nexperiments", "output: .* braces"),
        ("experiments", "output: 'a<b>'\nexperiments", "output: .* <name>"),
        ("experiments", "checkpoint: 0\nexperiments", "checkpoint: must be greater than 0"),
        ("experiments", "checkpoint: yes\nexperiments", "checkpoint: must be a number"),
        ("experiments", "checkpoint: .inf\nexperiments", "checkpoint: must be a finite"),
        ("{min: 0, max: 6, points: 10}", "[-3, 4, 200]", "as in {min: ..., max: ..., points: ...}"),
        ("linear", "linear\n    band: 0.1", r"mine.band: .* as in {tolerance: ...}; got 0.1"),
        ("linear", "linear\n    parameters: {rate: 0,5}", "0,5 seems .* decimal comma; write 0.5"),
        ("linear", "linear\n    sweep: {scheme: [euler, tamed]}", "key of the exp.* `convergence"),
        ("linear", "linear\n    parameters: {horizon: 2}", "`horizon` is a key of the experiment"),
        ("linear", "f.py:flat", r"mine.model: in the first step, the drift must have shape .32, 1"),
        ("linear", "f.py:short", r"mine.model: .* a function of \(t, x, mu\)"),
        ("linear", "f.py:misspelt", r"mine.model: .*NameError: .* \(f.py, line 9\)"),
        (
            "linear",
            "linear\n    scheme: f.py:no_dt",
            r"and scheme: in the .*'dt' \(f.py, line 10\)",
        ),
        ("linear", "linear\n    labels: {y: a}", "labels.y: no axis .* are: time, density, x$"),
        ("linear", 'linear\n    labels: {x: "$\\theta$"}', "labels.x: .* single quotes"),
        ("linear", "linear\n    labels: {x: '$\\thta$'}", "labels.x: .* Unknown symbol"),
        ("linear", "linear\n    figures: {a: {plot: densities, size: 32}}", "a.size: .* `sizes`"),
        ("linear", "linear\n    figures: {a: {plot: densities, size: [800, 6]}}", "equal to 50"),
        ("linear", "linear\n    figures: {a: {plot: densities, yscale: ln}}", "'linear' or 'log'"),
        ("experiments", "style: no.mplstyle\nexperiments", "style: the file no.mplstyle does not"),
        ("experiments", "style: f.py\nexperiments", "style: Missing colon in file f.py, line 5"),
        ("linear", "linear\n    xscale: log", "`xscale` belongs in an entry of an experiment's"),
        ("experiments", "steps: 5\nexperiments", "`steps` belongs in an experiment$"),
        ("linear", "f.py:known\n    errors: true", r"mine.model: .*exact density"),
        (GRID, "errors: true", "mine: `errors` needs `grid`"),
        (GRID, "repeats: 2", "mine: needs `grid`.* or else `observables`"),
        (GRID, "observables: true\n    exact: {mean_x1: f.py:two}", "are: mean_x, variance_x$"),
        (GRID, "observables: true\n    figures: {a: {plot: densities}}", "has no densities"),
        (f"linear\n    sizes: [32, 64]\n    {GRID}", WIDENING, "dimension is 3 here and 2 at"),
        ("    model", "\tmodel", "line 3 is not valid YAML"),
    ],
)
def test_one_message_with_the_keys_path(load, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(TEXT.replace(old, new))
    assert "\n" not in str(caught.value)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "model",
    ["f.py:thirty_two", "f.py:elsewhere", "f.py:space\n    sweep: {noise: [1, 2], d: 1}"],
    ids=["needs its own size", "needs another machine", "has a parameter named as a key"],
)
def test_the_trial_of_a_model_refuses_none_that_a_job_could_run(load, model):
    assert list(load(TEXT.replace("linear", model)).experiments) == ["mine"]


@pytest.mark.parametrize(
    "keys",
    [
        "figures: {a: {plot: densities}, A: {plot: densities}}",
        "sweep: {kind: [a, A]}",
    ],
)
def test_names_that_differ_in_case_are_refused_only_where_they_would_share_a_file(
    load, monkeypatch, keys
):
    text = TEXT.replace("linear", f"f.py:named\n    {keys}")
    monkeypatch.setattr("mvdensity_workflow.config.letter_case.IGNORED", False)
    assert load(text).experiments
    monkeypatch.setattr("mvdensity_workflow.config.letter_case.IGNORED", True)
    with pytest.raises(ValueError, match="twice"):
        load(text)


def test_a_huge_system_and_an_unused_scheme_are_not_tried(load):
    assert load(TEXT.replace("linear", "f.py:flat").replace("[32, 64]", "2e6")).experiments
    band = "band: {tolerance: 0.1}\n    scheme: f.py:no_dt"
    assert load(TEXT.replace("sizes: [32, 64]", band)).experiments
    with pytest.raises(ValueError, match="the drift must have shape"):
        load(TEXT.replace("sizes: [32, 64]", band).replace("linear", "f.py:flat"))


@pytest.mark.parametrize("grid", ["", "grid: null"])
def test_observables_need_no_grid_and_take_the_dimension_from_the_model(load, grid):
    text = TEXT.replace("linear", "f.py:space\n    parameters: {d: 20}\n    observables: true")
    mine = load(text.replace(GRID, grid)).experiments["mine"]
    assert mine.analyses() == ["observables", "step_check"]
    assert mine.recorded_names()[-1] == "variance_x20"


def test_a_wrong_drift_is_reported_once_and_before_any_job(tmp_path):
    (tmp_path / "f.py").write_text(FUNCTIONS)
    (tmp_path / "mine.yaml").write_text(TEXT.replace("linear", "f.py:flat\n    errors: true"))
    command = ["mvdensity", "run", "--cores", "2", "--configfile", "mine.yaml"]
    assert run(command, tmp_path, succeeds=False).count("the drift must have shape") == 1
    assert not (tmp_path / "runs/mine/logs").exists()


@pytest.mark.parametrize("words", [["--config", "seed=1", "{}"], ["-C", "{}"], ["--config={}"]])
def test_a_dotted_key_on_the_command_line_is_shown_the_form_that_works(words):
    arguments = [word.format("experiments.a.steps=10") for word in words]
    with pytest.raises(ValueError, match=re.escape('--config "experiments={a: {steps: 10}}"')):
        check_command_line(arguments)
    check_command_line([word.format("experiments={a.b: {horizon: 0.5}}") for word in words])
    with pytest.raises(ValueError, match="A target goes before --config"):
        check_command_line([word.format("verify") for word in words])


def test_a_config_file_without_its_flag_is_named():
    with pytest.raises(ValueError, match=r"write --configfile a\.yaml"):
        check_command_line(["--cores", "all", "a.yaml"])
    check_command_line(["--report-metadata", "a.yaml"])


def test_numbers_as_people_write_them(load):
    text = TEXT.replace("32,", "1e5,") + "    horizon: 1e-2\n    parameters: {rate: 1e-1}\n"
    overrides = {"mine": {"steps": "2e2", "errors": "true", "parameters": {"diffusion": "0.5"}}}
    config = load(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(), experiments=overrides)
    assert list(config.experiments) == ["mine"]
    mine = config.experiments["mine"]
    assert (mine.sizes, mine.horizon, mine.steps) == ([100_000, 64], 0.01, 200)
    assert mine.parameters == {"rate": 0.1, "diffusion": 0.5}
    assert mine.errors is not None


def test_checkpoint_is_a_number_of_seconds_or_none(load):
    assert load(TEXT).checkpoint is None
    assert load(TEXT + "checkpoint: 600").checkpoint == 600
    assert load(TEXT, checkpoint="0.5").checkpoint == 0.5


def test_a_file_without_experiments_changes_the_papers(tmp_path):
    (tmp_path / "seed.yaml").write_text("seed: 7\n")
    config, _ = load_config([tmp_path / "seed.yaml"], {})
    assert (config.seed, len(config.experiments), config.output) == (7, 6, ".")


@pytest.mark.parametrize(("encoding", "message"), [("utf-16", "UTF-16"), ("cp1252", "line 1")])
def test_other_encodings_get_a_message(tmp_path, encoding, message):
    (tmp_path / "mine.yaml").write_text("# été\n" + TEXT, encoding=encoding)
    printed = run(["mvdensity", "run", "--configfile", "mine.yaml"], tmp_path, succeeds=False)
    assert message in printed
    assert printed.count("\n") == 1


def test_snakemake_shows_no_traceback(project):
    printed = project.snakemake("--config", "sed=7", succeeds=False)
    assert "mvdensity: sed: unknown key; the nearest is `seed`" in printed
    assert "Traceback" not in printed


def test_a_job_cannot_read_a_key_that_its_rule_does_not_name():
    settings = Plan.load([], {}).settings("linear", None, "grid", "bandwidth", "penalty")
    assert settings.grid[0].points == 1000
    assert not hasattr(settings, "steps")
    assert not hasattr(settings, "penalty")  # the bandwidth is not Lepski's


AXIS = {"min": -2, "max": 2, "points": 4}
# 4^10 points in dimension 10 reach 10^12 terms between 95,367 and 95,368 particles.
IN_SPACE = {"model": "linear", "sizes": [95_368, 32], "grid": [AXIS] * 10}
HISTOGRAM = {"order": 1, "grid": [AXIS] * 10, "penalties": 1}


@pytest.fixture
def plan(tmp_path):
    """The plan of a config with one experiment, whose model is not built."""
    (tmp_path / "f.py").touch()

    def plan(name="mine", top=None, **keys):
        experiment = {"model": "linear", "sizes": 32, "grid": AXIS} | keys
        config = {"output": "out", "experiments": {name: experiment}} | (top or {})
        return Plan(Config.model_validate(config), tmp_path)

    return plan


@pytest.mark.parametrize(
    ("keys", "key", "remedy"),
    [
        ({}, "grid", "`marginals` alone$"),
        ({"bandwidth": "lepski"}, "grid", "`marginals` alone$"),
        ({"bandwidth": 0.5, "orders": [1, 3], "repeats": 3}, "grid", "`marginals` alone$"),
        ({"model": "f.py:f"}, "grid", "`marginals` alone$"),
        ({"marginals": 1, "figures": {"a": {"plot": "densities"}}}, "grid", "`marginals` alone$"),
        ({"marginals": 1, "errors": True}, "grid", "without `errors`"),
        ({"model": "f.py:f", "errors": {"bandwidth": 1}}, "grid", "without `errors`"),
        (
            {"model": "f.py:f", "bandwidth": 1, "errors": {"bandwidth": "estimate"}},
            "grid",
            "without `errors`",
        ),
        ({"marginals": 1, "bandwidth_counts": HISTOGRAM}, r"bandwidth_counts.0..grid", "leave"),
    ],
)
def test_a_direct_sum_past_the_limit_is_refused_on_loading(plan, keys, key, remedy):
    message = f"^experiments.mine.{key}: .*direct sum.* 1,048,569 points .* up to 95,367.*{remedy}"
    with pytest.raises(ValueError, match=message):
        plan(**IN_SPACE | keys)
    assert "mine" in plan(**IN_SPACE | keys | {"sizes": 95_367}).parts


@pytest.mark.parametrize(
    "keys",
    [
        {"marginals": [[1, 2]]},
        {"sweep": {"rate": 1}},
        {"sizes": 10**7, "grid": [AXIS | {"points": 1000}] * 2},
        {"model": "f.py:f", "bandwidth": "rate"},  # its walls may leave out most points
    ],
)
def test_a_config_that_may_need_no_long_direct_sum_is_accepted(plan, keys):
    assert plan(**IN_SPACE | keys).runs["mine"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("domain", [{}, {0: mv.Interval(0, 9)}, {0: mv.Circle(0, 1)}])
@pytest.mark.parametrize("bandwidth", ["estimate", "lepski", "rate"])
def test_direct_sums_are_counted_as_the_library_counts_them(monkeypatch, rng, bandwidth, domain):
    keys = {"model": "linear", "sizes": 200, "grid": [AXIS] * 3, "bandwidth": bandwidth}
    experiment = Experiment.model_validate(keys)
    arguments = Cloud(np.abs(rng.normal(size=(200, 3)))), grid_points(experiment.grid)
    is_halved = bandwidth != "estimate" and isinstance(domain.get(0), mv.Interval)
    points = 32 if is_halved else 64

    def limit_to(terms):
        monkeypatch.setattr("mvdensity.fast.kernel_sums.MAX_WORK", terms)
        monkeypatch.setattr("mvdensity_workflow.config.direct_sums.MAX_WORK", terms)

    limit_to(points * 200 * 3)
    refuse_long_direct_sums(experiment, domain)
    density_rows(*arguments, experiment, domain)
    limit_to(points * 200 * 3 - 1)
    with pytest.raises(ValueError, match=f"{points} points and 200 particles"):
        refuse_long_direct_sums(experiment, domain)
    with pytest.raises(ValueError, match=f"{points} points and 200 particles"):
        density_rows(*arguments, experiment, domain)


def name_of(size):
    """A name of so many bytes, in under 80 characters."""
    return "𠮷" * (size // 4) + "a" * (size % 4)


SWEEP = {"sweep": {"rate": [1, 0.25]}}
DENSITIES = {"plot": "densities"}
KERNELS = {"plot": "kernels", "grid": AXIS}
LONGEST_NAMES = {  # what is named: its most bytes, the arguments of `plan`, and the message
    "default figure": (224, lambda n: {"name": n}, "experiments.@: the file name @_densities.png"),
    "figure": (234, lambda n: {"figures": {n: DENSITIES}}, "mine.figures.@: the file name @.png"),
    "figure of each value": (
        224,
        lambda n: {"figures": {n: DENSITIES}} | SWEEP,
        "mine.figures.@: the file name @_rate=0.25.png",
    ),
    "figure across a sweep": (
        234,
        lambda n: {"figures": {n: {"plot": "sweep"}}} | SWEEP,
        "mine.figures.@: the file name @.png",
    ),
    "illustration": (
        230,
        lambda n: {"top": {"illustrations": {n: KERNELS}}},
        "illustrations.@: the file name @.parquet",
    ),
    "log": (251, lambda n: {"name": n, "figures": {"a": DENSITIES}}, "@: the log name @.log"),
    "folder": (255, lambda n: {"name": n, "figures": {}}, "experiments.@: the folder name @"),
    "folder of a sweep": (
        255,
        lambda n: {"name": n, "figures": {"a": DENSITIES}} | SWEEP,
        "experiments.@: the folder name @",
    ),
    "output": (255, lambda n: {"top": {"output": f"a/{n}/b"}}, "output: the folder name @"),
}


@pytest.mark.parametrize("case", LONGEST_NAMES)
def test_a_name_is_refused_from_the_first_byte_that_does_not_fit(plan, case):
    most, arguments, message = LONGEST_NAMES[case]
    assert plan(**arguments(name_of(most))).parts
    too_long = name_of(most + 1)
    message = message.replace("@", too_long) + r" has \d+ bytes, .* allow 255.* by 1 or more"
    with pytest.raises(ValueError, match=message):
        plan(**arguments(too_long))


@pytest.mark.parametrize("case", [case for case in LONGEST_NAMES if "figure" in case])
@pytest.mark.skipif(sys.platform != "linux", reason="other systems count letters, not bytes")
def test_the_longest_name_of_a_figure_just_fits(plan, case, tmp_path, monkeypatch):
    monkeypatch.setattr("os.getpid", lambda: 2**22)  # the largest on Linux
    most, arguments, _ = LONGEST_NAMES[case]
    planned = plan(**arguments(name_of(most)))
    (name,) = planned.config.experiments
    (*_, last) = planned.drawings(name, defaultdict(lambda: Plot(""))).values()
    (stem,) = [figure.name for figure in last]
    write_text(tmp_path / f"{stem}.png", "")
    with pytest.raises(OSError, match="too long"):
        write_text(tmp_path / f"{stem}a.png", "")


def test_estimate_refuses_a_long_name_before_estimating(tmp_path, rng, capsys, monkeypatch):
    monkeypatch.setattr("warnings.showwarning", print)  # so that the command's own is undone
    file = tmp_path / f"{name_of(223)}.txt"
    np.savetxt(file, rng.normal(size=50))
    with pytest.raises(SystemExit, match=r"_density.parquet has 239 bytes"):
        main(["estimate", str(file), "--output", str(tmp_path)])
    assert "peak" not in capsys.readouterr().out


def test_a_direct_sum_that_depends_on_a_users_domain_is_refused_once_the_model_is_built(tmp_path):
    (tmp_path / "m.py").write_text(
        "import mvdensity as mv\nm = lambda: mv.Model(lambda t, x, mu: -x, 1, mv.Normal([0] * 10))"
    )
    grid = [{"min": -1, "max": 1, "points": 4}] * 10
    keys = {"model": "m.py:m", "sizes": 10**6, "grid": grid, "bandwidth": 0.5}
    with pytest.raises(ValueError, match=r"experiments\.a\.grid: .* terms of a direct sum"):
        check_model("a", Experiment.model_validate(keys), tmp_path)
