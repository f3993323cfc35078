"""Laws on a circle whose motion is known, against what their records would suggest."""

import re
import warnings

import numpy as np
import pytest

import mvdensity as mv
from mvdensity.core.step import euler
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.analyses.rotation import RotationWarning
from mvdensity_workflow.config.settings import Record, Settings
from mvdensity_workflow.jobs.simulator import simulate_system
from scripts import evolution

CIRCLE = mv.Circle(-5, 5)
TURN = 2 * np.pi / CIRCLE.length
BOTH = pytest.mark.parametrize("figure", ["mean direction", "space-time map"])


@pytest.fixture
def follow(seed, tmp_path):
    """The turns that each warning names. Records are 0.1 apart, so a speed of 100 makes one."""

    def follow(figure, drift, sigma=0.1, start=None, n=500, steps=1000, d=1):
        start = start or mv.Normal([0] * d)
        model = mv.Model(lambda t, x, mu: drift(t, x) + 0 * x, sigma, start, CIRCLE)
        keys = {"seed": seed, "experiment": "a", "scheme": "euler", "noise": "independent"}
        keys |= {"dimension": d, "wanted": [[1, 2][:d]], "times": [20]}
        keys |= {"grid": [Record(min=-5, max=5, points=50)] * d, "is_refined": False}
        keys |= {"bandwidth": 1.0, "orders": [1], "observables": {}}
        settings = Settings(**keys, horizon=20.0, steps=steps, systems=[(n, 0)])
        with warnings.catch_warnings(record=True, action="always") as caught:
            if figure == "mean direction":
                observer = Recorder(settings, {0: CIRCLE}, tmp_path, {})
                simulate_system(model, euler, settings, (n, 0), observer)
            else:
                list(evolution.evolution(model, euler, settings, []))
        said = [str(w.message) for w in caught if w.category is RotationWarning]
        return [float(re.search(r"(\S+) turns", message)[1]) for message in said]

    return follow


@BOTH
@pytest.mark.parametrize(("speed", "turns"), [(75, [0.75]), (-75, [0.75]), (35, [])])
def test_a_steady_rotation_is_too_fast_from_two_fifths_of_a_turn(follow, figure, speed, turns):
    assert follow(figure, lambda t, x: speed) == turns


@BOTH
@pytest.mark.parametrize("n", [4, 50])
def test_a_few_particles_close_together_have_a_direction(follow, figure, n):
    assert follow(figure, lambda t, x: 75.0, 0.0, mv.Normal(0, 0.1), n) == [0.75]


def test_a_row_of_panels_shows_no_rate_and_draws_no_warning(follow):
    assert follow("space-time map", lambda t, x: 75.0, d=2) == []


@BOTH
def test_a_short_burst_counts_though_the_run_is_slow_on_average(follow, figure):
    assert follow(figure, lambda t, x: 90.0 * (3 < t < 4)) == [0.9]


@BOTH
def test_a_whole_turn_in_one_step_is_seen(follow, figure):
    assert follow(figure, lambda t, x: 100.0, steps=200) == [1]


@BOTH
def test_a_wave_that_outruns_its_particles_is_seen(follow, figure):
    found = follow(
        figure, lambda t, x: -40 * np.sin(TURN * (x - 100 * t)), 6.0, n=2000, steps=4000
    )  # the particles' speed is under 40
    assert found == pytest.approx([1], abs=0.1)


@BOTH
def test_a_law_that_stands_in_a_current_draws_no_warning(follow, figure):
    assert follow(figure, lambda t, x: 80 - 40 * np.sin(TURN * x), 8.0, n=2000, steps=4000) == []


@BOTH
def test_a_uniform_law_has_no_motion_to_misread(follow, figure):
    assert follow(figure, lambda t, x: 75.0, 0.0, lambda rng, n: rng.uniform(-5, 5, (n, 1))) == []


def test_the_chance_pattern_of_a_sample_is_not_taken_for_that_of_a_large_system(follow):
    def start(rng, n):
        return rng.uniform(-5, 5, (n, 1))

    assert follow("space-time map", lambda t, x: 75.0, 0.0, start, 2**17, 200) == []
