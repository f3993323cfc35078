"""Schemes as a user writes them."""

import copy

import numpy as np
import pytest

import mvdensity as mv
from mvdensity.core.noise import generator
from mvdensity.diagnostics.step_size import StepSizeWarning
from mvdensity.stepping.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("error")
MATRIX = np.array([[1.0, 0.0, 0.5], [0.5, -1.0, 0.0]])


def euler(step, x):
    mu = step.measure(x)
    shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
    return x + step.h * step.drift(step.t, x, mu) + shock


def milstein(step, x):
    """Without derivatives, for d = m = 1. σ is taken at the shifted points with the same μ."""
    mu = step.measure(x)
    sigma = step.diffusion(step.t, x, mu)[..., 0]
    shifted = step.diffusion(step.t, x + sigma * step.h**0.5, mu)[..., 0]
    return euler(step, x) + (shifted - sigma) * (step.dW**2 - step.h) / (2 * step.h**0.5)


@pytest.mark.parametrize("noise", ["independent", "stratified"])
@pytest.mark.parametrize("domain", [None, [mv.Circle(-1, 1), mv.Interval(-1, 2)]])
@pytest.mark.parametrize(
    "diffusion",
    [
        0.7,
        MATRIX,
        lambda t, x, mu: 1 + t,
        lambda t, x, mu: 1 + 0.2 * np.sin(np.pi * x),
        lambda t, x, mu: MATRIX * (1 + 0.1 * np.cos(np.pi * x))[..., None],
    ],
)
def test_a_users_euler_is_the_built_in_one(diffusion, domain, noise, seed):
    model = mv.Model(lambda t, x, mu: mu.mean() - x, diffusion, mv.Normal([0, 1], 0.3), domain)
    run = {"horizon": 0.2, "steps": 20, "seed": seed, "noise": noise}
    found = mv.simulate(model, 300, scheme=euler, **run)
    np.testing.assert_allclose(found, mv.simulate(model, 300, **run), atol=1e-12)


def increments(seed, steps, n):
    return generator(seed).standard_normal((steps, n, 1)) / steps**0.5


@pytest.mark.parametrize(
    ("scheme", "order"), [(milstein, 1), *((name, s.strong_order) for name, s in SCHEMES.items())]
)
def test_the_strong_order_on_geometric_brownian_motion(scheme, order, seed):
    """The mean of 20,000 errors is good to 2%, and terms of the next order add under 0.05."""
    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: 0.5 * x, mv.Dirac(1.0))
    errors = []
    for steps in (16, 256):
        exact = np.exp(0.5 * increments(seed, steps, 20_000).sum(axis=0) - 0.125)
        found = mv.simulate(model, 20_000, horizon=1, steps=steps, seed=seed, scheme=scheme)
        errors.append(abs(found - exact).mean())
    assert np.log(errors[0] / errors[1]) / np.log(16) == pytest.approx(order, abs=0.08)


def test_the_measure_is_held_fixed_where_a_scheme_looks_at_other_points(seed):
    """With σ = m, which does not depend on x, Milstein's correction is 0."""
    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: 0 * x + mu.mean(), mv.Dirac(1.0))
    x = np.ones((500, 1))
    for shock in increments(seed, 50, 500):
        x = x + x.mean() * shock
    found = mv.simulate(model, 500, horizon=1, steps=50, seed=seed, scheme=milstein)
    np.testing.assert_allclose(found, x, atol=1e-10)


def test_the_measure_of_another_cloud_at_another_time():
    def midpoint(step, x):
        half = x + step.h / 2 * step.drift(step.t, x, step.measure(x))
        return x + step.h * step.drift(step.t + step.h / 2, half, step.measure(half))

    model = mv.Model(lambda t, x, mu: 2 * t * mu.mean() + 0 * x, 0.0, mv.Dirac(1.0))
    ends = [mv.simulate(model, 2, horizon=1, steps=m, scheme=midpoint)[0, 0] for m in (100, 200)]
    assert np.log2((np.e - ends[0]) / (np.e - ends[1])) == pytest.approx(2, abs=0.02)


def test_the_increments_can_be_asked_for_first_and_again_and_changed(seed):
    def scheme(step, x):
        scratch = step.dW
        scratch *= 0
        assert step.diffusion(step.t, x[:5], step.measure(x)).shape == (5, 2, 3)
        return x + step.dW[:, 1:]

    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: MATRIX, mv.Dirac([0, 0]))
    found = mv.simulate(model, 9, horizon=4, steps=1, seed=seed, scheme=scheme)
    np.testing.assert_allclose(found, 2 * generator(seed).standard_normal((9, 3))[:, 1:])


def test_coefficients_are_never_evaluated_outside_the_domain(seed):
    def drift(t, x, mu):
        assert min(x.min(), mu.mean(lambda y: -1.0 * (y < 0))[0]) >= 0
        return -x

    def predictor(step, x):
        guess = euler(step, x)
        return guess + 0 * step.drift(step.t, guess, step.measure(guess))

    model = mv.Model(drift, 1.0, mv.Dirac(0.1), mv.Interval(0, np.inf))
    run = {"horizon": 1, "steps": 20, "seed": seed}
    found = mv.simulate(model, 200, scheme=predictor, **run)
    np.testing.assert_allclose(found, mv.simulate(model, 200, **run), atol=1e-12)


def test_a_wall_pushes_once_if_a_scheme_changes_the_result_of_a_move(seed):
    def scheme(step, x):
        return step.move(x, 0 * x, step.measure(x)) + 0

    model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(0), mv.Interval(0, np.inf))
    found = mv.simulate(model, 40_000, horizon=1, steps=2, seed=seed, scheme=scheme)
    assert found.mean() == pytest.approx((2 / np.pi) ** 0.5, abs=4.5 * 0.6 / 200)


@pytest.mark.parametrize(
    "other",
    [lambda step, x: step.measure(x + 4), lambda step, x: step.measure(x).weighted(np.exp2)],
)
def test_a_look_at_another_measure_does_not_change_the_push_of_a_wall(other, seed):
    def looking(step, x):
        result = euler(step, x)
        step.diffusion(step.t, x, other(step, x))
        return result

    model = mv.Model(
        lambda t, x, mu: 0 * x, lambda t, x, mu: mu.mean()[0], mv.Dirac(1), mv.Interval(1, np.inf)
    )
    found = mv.simulate(model, 40_000, horizon=1, steps=1, seed=seed, scheme=looking)
    assert found.mean() == pytest.approx(1 + (2 / np.pi) ** 0.5, abs=4.5 * 0.6 / 200)


@pytest.mark.parametrize("noise", ["independent", "stratified"])
def test_a_scheme_that_never_asks_for_the_increments_stays_between_the_walls(noise):
    model = mv.Model(lambda t, x, mu: 0 * x, 0.1, mv.Dirac(0.05), mv.Interval(0, 1))
    found = mv.simulate(model, 50, horizon=1, steps=9, scheme=lambda _, x: x - 0.1, noise=noise)
    assert 0 <= found.min() < found.max() < 0.2


@pytest.mark.parametrize(
    "scheme",
    [
        lambda step, x: euler(step, x.copy()),
        lambda step, x: x + step.h * step.drift(step.t, x, step.measure(x)),
    ],
)
def test_the_step_is_checked_for_a_scheme_that_copies_the_points_or_has_no_noise(scheme, seed):
    model = mv.Model(lambda t, x, mu: -190 * x, 1.0, mv.Normal())
    with pytest.warns(StepSizeWarning):
        mv.simulate(model, 2000, horizon=1, steps=100, seed=seed, scheme=scheme)


def test_a_look_at_the_drift_under_another_measure_does_not_hide_a_long_step(seed):
    def looking(step, x):
        result = euler(step, x)
        step.drift(step.t, x, step.measure(0 * x))
        return result

    model = mv.Model(lambda t, x, mu: -150 * x * (mu.mean(np.abs) > 0), 1.0, mv.Normal())
    with pytest.warns(StepSizeWarning):
        mv.simulate(model, 2000, horizon=1, steps=100, seed=seed, scheme=looking)


def test_two_moves_can_be_averaged_across_the_seam_of_a_circle(seed):
    def heun(step, x):
        mu = step.measure(x)
        first = step.move(x, step.drift(step.t, x, mu), mu)
        return (first + step.move(x, step.drift(step.t, first, step.measure(first)), mu)) / 2

    model = mv.Model(lambda t, x, mu: -np.sin(x), 1.0, mv.Normal(), mv.Circle(0, 2 * np.pi))
    run = {"horizon": 1, "steps": 20, "seed": seed}
    own, built_in = (mv.simulate(model, 2000, scheme=s, **run) for s in (heun, "heun"))
    np.testing.assert_allclose(np.exp(1j * own), np.exp(1j * built_in), atol=1e-12)


def drift_then_noise(step, x):
    y = x + step.h * step.drift(step.t, x, step.measure(x))
    return step.move(y, 0 * y, step.measure(y))


def noise_then_drift(step, x):
    mu = step.measure(x)
    return step.move(x, 0 * x, mu) + step.h * step.drift(step.t, x, mu)


def half_as_a_correction(step, x):
    mu = step.measure(x)
    half = step.drift(step.t, x, mu) / 2
    return step.correct(step.move(x, half, mu), half)


@pytest.mark.parametrize("scheme", [drift_then_noise, noise_then_drift, half_as_a_correction])
def test_a_scheme_that_splits_its_step_is_not_taken_for_a_tamed_one(scheme, seed):
    model = mv.Model(lambda t, x, mu: mu.mean() / 2 - x, 1.0, mv.Dirac(1.0))
    run = {"horizon": 1, "steps": 100, "seed": seed}
    found = mv.simulate(model, 500, scheme=scheme, **run)
    np.testing.assert_allclose(found, mv.simulate(model, 500, **run), atol=1e-12)


class LeimkuhlerMatthews:
    def __call__(self, step, x):
        before = step.dW if step.t == 0 else self.last
        self.last = step.dW
        return x - step.h * x + (before + step.dW) / 2


def test_a_copy_of_a_system_has_its_own_copy_of_the_schemes_memory(seed):
    """The scheme has the exact stationary variance ½. With one shared memory it would be 0.55."""
    n = 50_000
    model = mv.Model(lambda t, x, mu: -x, 1.0, mv.Dirac(0))
    system = mv.System(model, n, step=0.2, seed=seed, scheme=LeimkuhlerMatthews())
    system.advance(5)
    other = copy.copy(system)
    for _ in range(40):
        system.advance()
        other.advance()
    np.testing.assert_array_equal(other.x, system.x)
    assert other.x.var() == pytest.approx(0.5, abs=4.5 * 0.5 * (2 / n) ** 0.5)


def test_a_scheme_may_return_one_work_array_each_time():
    work = np.empty((3, 1))
    model, times = mv.Model(lambda t, x, mu: x, 0.0, mv.Dirac(0)), [0.5, 1]
    found = mv.simulate(
        model, 3, horizon=1, steps=2, times=times, scheme=lambda step, x: np.add(x, 1, out=work)
    )
    assert found[:, 0, 0].tolist() == [1, 2]


def test_the_check_of_the_step_goes_by_the_declared_order(seed):
    def heun(step, x):
        return SCHEMES["heun"](step, x)

    model = mv.Model(lambda t, x, mu: -60 * x, 1.0, mv.Normal())
    for scheme in (euler, heun):
        with pytest.warns(StepSizeWarning):
            mv.simulate(model, 2000, horizon=1, steps=100, seed=seed, scheme=scheme)
    heun.weak_order = 2
    mv.simulate(model, 2000, horizon=1, steps=100, seed=seed, scheme=heun)
    heun.weak_order = "two"
    with pytest.raises(ValueError, match="weak_order must be a positive"):
        mv.simulate(model, 2, horizon=1, steps=1, scheme=heun)


@pytest.mark.parametrize(
    ("scheme", "error", "cause"),
    [
        (lambda step, x: x[:, 0], ValueError, r"result of the scheme.*\(4, 1\); got \(4,\)"),
        (lambda step, x: None, ValueError, "result of the scheme must be an array"),
        (lambda step, x: step.move(x, x[:2], None), ValueError, "drift of step.move"),
        (lambda step, x: step.move(x[:2], x, None), ValueError, "x of step.move"),
        (lambda step, x: step.move(x, x, x), ValueError, "mu of step.move must be a measure"),
        (lambda step, x: step.drift(0, x, x), ValueError, "mu of step.drift must be a measure"),
        (lambda step, x: step.diffusion(x, 0, x), ValueError, "t must be a number"),
        (lambda step, x: setattr(step, "h", 0.1), AttributeError, "'h'"),
        (lambda step: step, ValueError, r"two arguments \(step, x\)"),
        (slice, ValueError, "not the class slice"),
        (lambda step, x: np.add(x, 1, out=x), ValueError, "read-only"),
        (lambda step, x: x / 0, FloatingPointError, "new position stopped being finite in step 1"),
        (lambda step, x: step.measure(x / 0), FloatingPointError, "stopped being finite"),
    ],
)
def test_a_faulty_scheme_is_named(scheme, error, cause):
    with pytest.raises(error, match=cause):
        mv.simulate(mv.models.linear(), 4, horizon=1, steps=2, scheme=scheme)
