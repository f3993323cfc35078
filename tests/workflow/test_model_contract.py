"""The model contract in the workflow: violations stop the run, and each system has a new model."""

import numpy as np
import pandas as pd
import pytest
from project import run

import mvdensity as mv
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.user_code.instances import InstanceFactory

MODELS = """
import numpy as np
from scipy import stats

import mvdensity as mv

PAST = []


def build_with_memory(means):
    def drift(t, x, mu):
        means.append(mu.mean())
        return -t * np.mean(means) + 0 * x

    return mv.Model(drift, 0.1, mv.Dirac(1))


def closure():
    return build_with_memory([])


def module():
    return build_with_memory(PAST)


def stateless():
    return mv.Model(lambda t, x, mu: -x, lambda t, x, mu: 1 + 0 * x, stats.gamma(2))


def array():
    return mv.Model(lambda t, x, mu: 0 * x + 1, 0.0, np.linspace(0, 1, 50))


def late_mixing():
    return mv.Model(lambda t, x, mu: (t > 0.5) * x.mean() - x, 1.0, mv.Normal())


def late_noise():
    return mv.Model(lambda t, x, mu: t * np.random.default_rng().random(x.shape), 1.0, mv.Normal())


def fixed_seed():
    own = np.random.default_rng(0)
    return mv.Model(lambda t, x, mu: own.random(x.shape), 1.0, mv.Normal())


def step_count(mu, steps):
    return steps
"""


def run_experiments(directory, *experiments, succeeds=True):
    (directory / "m.py").write_text(MODELS)
    (directory / "c.yaml").write_text("\n  ".join(["experiments:", *experiments]))
    command = ["mvdensity", "run", "--cores", "2", "--configfile", "c.yaml"]
    return run(command, directory, succeeds=succeeds)


def read_table(directory, name):
    (path,) = directory.glob(f"**/results/{name}.parquet")
    return pd.read_parquet(path)


@pytest.mark.slow
def test_each_system_has_a_fresh_model_that_the_check_does_not_call(tmp_path):
    run_experiments(
        tmp_path,
        *(
            f"{name}: {{model: m.py:{name}, horizon: 2, sizes: 4000, repeats: 4,"
            " observables: true, convergence: {steps: [50, 100]}}"
            for name in ("closure", "module")
        ),
    )
    mean, means = 1.0, []
    for k in range(100):  # Euler's scheme for m′ = −∫ m, whose solution is cos t
        means.append(mean)
        mean -= 0.02 * (0.02 * k) * np.mean(means)
    assert mean == pytest.approx(np.cos(2), abs=0.02)
    for name in ("closure", "module"):
        found = read_table(tmp_path, f"{name}/particles/part-0").groupby("repeat").x.mean()
        np.testing.assert_allclose(found, [mean] * 4, atol=4.5 * 0.1 * (2 / 4000) ** 0.5)
        assert read_table(tmp_path, f"{name}/step_check").step_bias.abs().max() < 0.02
        assert read_table(tmp_path, f"{name}/convergence").difference.abs().max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("late_mixing", "the drift mixes its rows"),
        ("late_noise", "the drift returns different values"),
        ("fixed_seed", "the drift returns different values"),
        ("closure, scheme: heun", "neither keep state"),
    ],
)
def test_a_violation_stops_the_run(tmp_path, name, message):
    experiment = f"e: {{model: m.py:{name}, sizes: 200, observables: true}}"
    assert message in run_experiments(tmp_path, experiment, succeeds=False)


@pytest.mark.slow
def test_arrays_distributions_and_the_steps_of_a_level(tmp_path):
    run_experiments(
        tmp_path,
        "given: {model: m.py:array, sizes: 50, observables: {count: m.py:step_count},"
        " convergence: {steps: [4, 8, 16]}}",
        "gamma: {model: m.py:stateless, sizes: [500, 1000], errors: true, repeats: 2, scheme: heun,"
        " sweep: {steps: [2, 4, 8]}, grid: {min: -3, max: 7, points: 50}}",
    )
    x = read_table(tmp_path, "given/particles/part-0").x
    np.testing.assert_allclose(x, np.linspace(1, 2, 50))
    levels = read_table(tmp_path, "given/convergence").query("measure == 'count'")
    assert levels.difference.tolist() == [-4, -8]
    # Heun's scheme has the weak order 1 if σ is a function, and the error is squared.
    assert set(read_table(tmp_path, "gamma/step_errors").theory) == {2}


@pytest.mark.parametrize(("name", "is_reused"), [("stateless", True), ("module", False)])
def test_an_instance_is_rebuilt_only_after_a_system_has_changed_it(tmp_path, name, is_reused):
    (tmp_path / "m.py").write_text(MODELS)
    settings = Settings(model=f"m.py:{name}", parameters={}, initial=None, scheme="euler")
    factory = InstanceFactory(settings, tmp_path)
    first = factory.get_fresh_instance()
    mv.simulate(first.model, 50, horizon=1, steps=10)
    assert (factory.get_fresh_instance() is first) == is_reused
