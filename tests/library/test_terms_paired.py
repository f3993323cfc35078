"""Common noise, exits and jumps beside the other features: each pairing is right, or is refused."""

import copy
import pickle
import warnings

import numpy as np
import pytest

import mvdensity as mv
from mvdensity.core.noise import Noise, generator
from mvdensity.core.system import ParticleSystem
from mvdensity.diagnostics.step_size import StepSizeWarning
from mvdensity.stepping.noises import NOISES

FLOOR = mv.Interval(0, np.inf, walls="absorbing")
THRESHOLD = mv.Interval(-np.inf, 2, walls=mv.Reset(1))


def pull(t, x, mu):
    return mu.convolve(np.tanh, x) - x - mu.flux / 4


def normal(rng, t, x, mu):
    return rng.normal(size=x.shape)


def never(*arguments):
    raise AssertionError("work has begun")


TERMS = {
    "common": {"common_noise": 0.5},
    "absorbing": {"domain": FLOOR},
    "reset": {"domain": THRESHOLD},
    "jumps": {"jumps": mv.Jumps(2.0, normal)},
}
TERMS["all"] = TERMS["common"] | TERMS["jumps"]
TERMS["all"]["domain"] = mv.Interval(0, 2, walls=("absorbing", mv.Reset(1)))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("term", TERMS)
def test_legs_pickles_and_copies_give_the_numbers_of_one_run(term, noise, seed):
    model = mv.Model(pull, 1.0, mv.Normal(1, 0.3), **TERMS[term])
    run = {"seed": seed, "noise": noise, "common_seed": seed + 9, "scheme": "heun"}
    half, whole = mv.simulate(model, 400, horizon=0.5, steps=32, times=[0.25, 0.5], **run)
    system = mv.System(model, 400, step=1 / 64, **run)
    system.advance(5)
    system = pickle.loads(pickle.dumps(system))
    system.advance(11)
    earlier, _, twin = system.x, system.mu.cov(), copy.copy(system)
    for each in (system, twin):
        each.advance(16)
        np.testing.assert_array_equal(each.x, whole)
    np.testing.assert_array_equal(earlier, half)
    assert (twin.mu.lost, twin.mu.flux) == (system.mu.lost, system.mu.flux)
    assert not system.x.flags.writeable


@pytest.mark.parametrize("term", TERMS)
def test_solve_and_the_core_refuse_before_any_work(term):
    model = mv.Model(never, 1.0, mv.Dirac(1), **TERMS[term])
    with pytest.raises(ValueError, match="solve has no band for a model with"):
        mv.solve(model, [1.0], horizon=1, tolerance=0.1)
    with pytest.raises(ValueError, match="would ignore"):
        ParticleSystem(model, np.ones((5, 1)), Noise(generator(0)))


def test_the_true_density_needs_a_closed_form_with_jumps_and_no_common_noise():
    common, jumps = (mv.Model(never, 1.0, mv.Dirac(1), **TERMS[k]) for k in ("common", "jumps"))
    for model in (common, common.with_exact_density(never)):
        with pytest.raises(ValueError, match="the density is random"):
            mv.reference_density(model, [1.0], horizon=1)
    with pytest.raises(ValueError, match="cannot treat jumps"):
        mv.reference_density(jumps, [1.0], horizon=1)
    assert mv.reference_density(jumps.with_exact_density(lambda t, x: x), [3.0], horizon=1) == 3


def test_a_rate_that_is_a_function_cannot_be_coupled():
    model = mv.Model(never, 1.0, mv.Dirac(1), jumps=mv.Jumps(never, normal))
    with pytest.raises(ValueError, match="noise='coupled' needs jumps at a constant rate"):
        mv.simulate(model, 9, horizon=1, steps=2, noise="coupled")
    with pytest.raises(ValueError, match="convergence needs jumps at a constant rate"):
        mv.convergence(model, horizon=1, n=8, steps=[1, 2])


def linear(t, x, mu):
    return mu.mean(lambda y: y) / 2 - x


def jumping(rate, size, sigma=1.0, drift=linear):
    return mv.Model(drift, sigma, mv.Dirac(1), jumps=mv.Jumps(rate, size))


SOUND = {
    "blow-up": mv.Model(lambda t, x, mu: 0 * x - 3 * mu.flux, 1.0, mv.Dirac(1), FLOOR),
    "network": mv.Model(lambda t, x, mu: mu.flux / 2 - x, 2**0.5, mv.Normal(1, 0.5), THRESHOLD),
    "bursts": mv.Model(
        lambda t, x, mu: 2.2 - x + 0.9 * mu.flux, 0.3, mv.Normal(1.5, 0.1), THRESHOLD
    ),
    "clock": mv.Model(lambda t, x, mu: 4 - x + 0.3 * mu.flux, 0.0, mv.Dirac(1), THRESHOLD),
    "dying noise": mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: x**0.5, mv.Dirac(1), FLOOR),
    "huge jumps": jumping(0.2, lambda rng, t, x, mu: rng.normal(0, 1000, x.shape), 0.1),
    "Cauchy jumps": jumping(3, lambda rng, t, x, mu: rng.standard_cauchy(x.shape), 0.0),
    "spikes": jumping(lambda t, x, mu: x**2, lambda rng, t, x, mu: -x, 0.0, lambda t, x, mu: 2 - x),
    "common alone": mv.Model(linear, 0.0, mv.Dirac(0), common_noise=1.0),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_jump_or_a_reset_is_not_taken_for_an_unstable_step(name, seed):
    with warnings.catch_warnings(action="error"):
        for k, (n, steps) in enumerate([(20, 100), (300, 400), (5000, 100), (5000, 400)]):
            for scheme in ("euler", "heun"):
                x = mv.simulate(
                    SOUND[name], n, horizon=1, steps=steps, seed=seed + k, scheme=scheme
                )
                assert np.isfinite(x).all()


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("rate", [150, 250])
def test_an_unstable_step_is_still_announced(rate, term, seed):
    model = mv.Model(lambda t, x, mu: rate * (1 - x), 1.0, mv.Dirac(1), **TERMS[term])
    with pytest.warns(StepSizeWarning, match="step × rate of change"):
        mv.simulate(model, 1000, horizon=0.3, steps=30, seed=seed)


def test_a_step_from_one_exit_to_the_other_is_announced_even_without_a_drift(seed):
    model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(0.5), mv.Interval(0, 1, mv.Reset(0.5)))
    with pytest.warns(StepSizeWarning, match="from wall to wall"):
        mv.simulate(model, 1000, horizon=2, steps=8, seed=seed)


def test_close_encounters_are_followed_among_the_survivors(seed):
    def dyson(t, x, mu):
        return mu.convolve(lambda z: 1 / z, x)

    model = mv.Model(dyson, 0.3, mv.Normal(0.3, 0.2), FLOOR)
    with pytest.warns(StepSizeWarning):
        x = mv.simulate(model, 300, horizon=1, steps=5, seed=seed)
    assert 0 < (x == 0).mean() < 1


@pytest.mark.parametrize("term", TERMS)
def test_a_users_scheme_needs_no_change(term, seed):
    def euler(step, x):
        mu = step.measure(x)
        shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
        return x + step.h * step.drift(step.t, x, mu) + shock

    model = mv.Model(pull, 1.0, mv.Normal(1, 0.3), **TERMS[term])
    own, built_in = (
        mv.simulate(model, 200, horizon=0.5, steps=32, seed=seed, scheme=s)
        for s in (euler, "euler")
    )
    np.testing.assert_allclose(own, built_in, atol=1e-9)


def test_the_step_watch_follows_each_survivor_itself_while_enough_are_left(monkeypatch):
    seen = []

    def symptom(paths):
        seen.append(paths)
        return 0.0, ""

    monkeypatch.setattr("mvdensity.diagnostics.step_size.SYMPTOMS", [symptom])
    start = np.linspace(0.001, 1, 640)
    model = mv.Model(lambda t, x, mu: 0 * x - 1, 0.0, lambda rng, n: start, FLOOR)
    mv.simulate(model, 640, horizon=0.95, steps=95, seed=0)
    (paths,) = seen
    np.testing.assert_allclose(paths.moves, -0.01)
    assert 16 <= len(np.unique(paths.x[-1])) < 32
