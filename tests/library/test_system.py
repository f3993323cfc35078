"""`System`: a run in any legs is the run of `simulate`."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import mvdensity as mv
from mvdensity.diagnostics.step_size import StepSizeWarning

pytestmark = pytest.mark.filterwarnings("error")


def attraction(t, x, mu):
    return mu.convolve(lambda z: -z * np.exp(-(z**2)), x) + 0.5 * (t <= 0.3)


def uneven(t, x, mu):
    return 1 + 0.2 * np.sin(x)


@pytest.mark.parametrize("noise", ["independent", "stratified"])
@pytest.mark.parametrize("scheme", ["euler", "tamed", "heun"])
@pytest.mark.parametrize("domain", [None, mv.Circle(-3, 3), mv.Interval(-1, 2)])
def test_any_legs_give_the_particles_of_simulate(domain, scheme, noise, rng, seed):
    """Between the legs the system is looked at, copied and pickled."""
    model = mv.Model(attraction, uneven, mv.Normal(0, 0.5), domain)
    run = {"seed": seed, "scheme": scheme, "noise": noise}
    stops = [0, *np.sort(rng.integers(0, 30, 5)), 30]
    expected = mv.simulate(model, 400, horizon=1, steps=30, times=np.divide(stops, 30), **run)
    system = mv.System(model, 400, step=1 / 30, **run)
    for k, leg in enumerate(np.diff(stops), 1):
        system.advance(leg)
        assert system.t == stops[k] / 30
        np.testing.assert_array_equal(system.x, expected[k])
        model.drift(0, 3 * system.x, system.mu)
        system = copy.deepcopy(system) if k % 2 else pickle.loads(pickle.dumps(system))


def test_a_pickled_system_goes_on_in_another_process_with_the_same_digits():
    system = mv.System(mv.models.double_layer(), 2000, step=0.01)
    system.advance(5)
    code = (
        "import pickle, sys; s = pickle.load(sys.stdin.buffer); s.advance(5); "
        "sys.stdout.buffer.write(s.x.tobytes())"
    )
    theirs = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(system))
    system.advance(5)
    assert theirs == system.x.tobytes()


def test_the_times_are_round_where_the_step_is():
    system = mv.System(mv.models.linear(), 2, step=0.1)
    system.advance(3)
    assert system.t == 0.3
    system = mv.System(mv.models.linear(), 2, step=np.pi * 1e-9)
    system.advance(3)
    assert system.t == 3 * (np.pi * 1e-9)


def test_positions_that_were_handed_out_stay_as_they_were():
    system = mv.System(mv.models.linear(), 5, step=0.1)
    x, before, mu = system.x, system.x.copy(), system.mu
    with pytest.raises(ValueError, match="read-only"):
        x += 1
    system.advance(2)
    np.testing.assert_array_equal(x, before)
    assert isinstance(mu, mv.Measure)
    assert mu.mean() == pytest.approx(before.mean())


def test_a_blow_up_leaves_the_last_finite_state():
    model = mv.Model(lambda t, x, mu: 0 * x + np.log(0.25 - t), 0.0, mv.Dirac())
    system = mv.System(model, 2, step=0.1)
    with pytest.raises(FloatingPointError, match=r"drift stopped being finite in step 4 \("):
        system.advance(10)
    assert (system.t, np.isfinite(system.x).all()) == (0.3, True)


@pytest.mark.parametrize("leg", [1, 7, 100])
def test_a_long_step_is_announced_once_with_a_step_that_does(leg, seed):
    model = mv.Model(lambda t, x, mu: -80 * x, 1.0, mv.Normal())
    system = mv.System(model, 2000, step=0.01, seed=seed)
    with pytest.warns(StepSizeWarning, match=r"a step of about 0\.001\d or less") as caught:
        for _ in range(200 // leg):
            system.advance(leg)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_trouble_that_begins_late_is_announced(seed):
    model = mv.Model(lambda t, x, mu: -x * (1 if t < 1 else 80), 1.0, mv.Normal())
    system = mv.System(model, 2000, step=0.01, seed=seed)
    system.advance(100)
    with pytest.warns(StepSizeWarning):
        for _ in range(100):
            system.advance()


@pytest.mark.parametrize(("before", "last"), [(0, 16), (100, 25), (100, 99)])
def test_a_call_that_is_not_short_is_judged_at_its_end(before, last, seed):
    model = mv.Model(lambda t, x, mu: -x * (1 if t < before / 100 else 180), 1.0, mv.Normal())
    system = mv.System(model, 2000, step=0.01, seed=seed)
    system.advance(before)
    with pytest.warns(StepSizeWarning):
        system.advance(last)


@pytest.mark.parametrize("initial", [mv.Normal(), mv.Dirac()])
@pytest.mark.parametrize("name", mv.models.__all__)
def test_single_steps_of_a_sound_run_get_no_warning(name, initial, seed):
    system = mv.System(getattr(mv.models, name)(initial=initial), 512, step=0.01, seed=seed)
    for _ in range(130):
        system.advance()
    assert system.t == 1.3


@pytest.mark.parametrize(
    ("options", "steps", "cause"),
    [
        ({"step": 0}, 1, "step must be a positive"),
        ({"n": 1}, 1, "n must be at least 2"),
        ({"noise": "pink"}, 1, "noise must be one of"),
        ({"scheme": None}, 1, "or a function"),
        ({"model": mv.models.linear}, 1, "call the function"),
        ({}, -1, "steps must be at least 0"),
        ({}, 0.5, "steps must be a whole number"),
    ],
)
def test_bad_arguments(options, steps, cause):
    with pytest.raises(ValueError, match=cause):
        mv.System(**{"model": mv.models.linear(), "n": 5, "step": 0.1} | options).advance(steps)


def test_a_shallow_copy_does_not_advance_with_the_original():
    system = mv.System(mv.models.linear(), 10, step=0.01)
    before = copy.copy(system)
    system.advance(3)
    assert before.t == 0
    before.advance(3)
    np.testing.assert_array_equal(before.x, system.x)


@pytest.mark.parametrize("name", ["step", "model", "t", "x"])
def test_an_assignment_that_would_change_nothing_is_refused(name):
    with pytest.raises(AttributeError, match=name):
        setattr(mv.System(mv.models.linear(), 10, step=0.01), name, 0.5)
