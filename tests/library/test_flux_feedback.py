"""Coefficients that are nonlinear in `mu.flux`, whose noise grows as the step shrinks."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import integrate, optimize

import mvdensity as mv

Z = 4.5
THRESHOLD = mv.Interval(-np.inf, 2, walls=mv.Reset(1))


def compute_stationary_rate(get_input, get_variance):
    """Siegert's formula for dX = (input − X) dt + √(2 variance) dB, reset from 2 to 1."""

    def residual(rate):
        upper, lower = (np.array([2, 1]) - get_input(rate)) / get_variance(rate) ** 0.5

        def integrand(s):
            return np.exp(-(s**2) / 2) * (np.exp(s * upper) - np.exp(s * lower)) / s

        return rate * integrate.quad(integrand, 0, 20)[0] - 1

    return optimize.brentq(residual, 0.05, 0.6)


@pytest.mark.parametrize("step", [0.01, pytest.param(0.001, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("get_input", "get_variance"),
    [
        (lambda flux: 0.8 * np.tanh(5 * flux), lambda flux: 1.0),
        (lambda flux: 0.5 * np.sqrt(flux), lambda flux: 1.0),
        (lambda flux: 0.0, lambda flux: 1 + min(3 * flux, 0.5)),
    ],
)
def test_the_firing_rate_does_not_depend_on_the_step(get_input, get_variance, step, seed):
    model = mv.Model(
        lambda t, x, mu: get_input(mu.flux) - x,
        lambda t, x, mu: np.sqrt(2 * get_variance(mu.flux)),
        mv.Normal(0, 0.5),
        THRESHOLD,
    )
    n, duration = 1000, 10
    system = mv.System(model, n, step=step, seed=seed)
    system.advance(round(4 / step))
    lost = system.mu.lost
    system.advance(round(duration / step))
    expected = compute_stationary_rate(get_input, get_variance)
    # The bursts of a neuron and the feedback at most double the Poisson standard error.
    error = 2 * (expected / (n * duration)) ** 0.5
    assert (system.mu.lost - lost) / duration == pytest.approx(expected, abs=Z * error)


def test_a_linear_term_gains_no_lag_beside_a_nonlinear_one(seed):
    """The second coordinate integrates the flux, and so is the loss before the last step."""
    model = mv.Model(
        lambda t, x, mu: [np.tanh(5 * mu.flux), mu.flux] - x * [1, 0],
        np.diag([2**0.5, 0]),
        mv.Dirac([1.5, 0]),
        [THRESHOLD, None],
    )
    system = mv.System(model, 1000, step=0.002, seed=seed)
    system.advance(99)
    lost = system.mu.lost
    system.advance()
    assert lost > 0.1
    np.testing.assert_allclose(system.x[:, 1], lost, rtol=1e-9)


def test_a_jump_rate_that_saturates_in_the_flux(seed):
    """A conveyor has the flux 1, in steps of which nine in ten have no event."""
    jumps = mv.Jumps(lambda t, x, mu: 10 * min(mu.flux, 0.5), lambda rng, t, x, mu: 0 * x + [0, 1])
    n = 100
    start = np.column_stack([1 + (np.arange(n) + 0.5) / n, np.zeros(n)])
    model = mv.Model(lambda t, x, mu: 0 * x + [1, 0], 0.0, start, [THRESHOLD, None], jumps=jumps)
    counts = mv.simulate(model, n, horizon=1, steps=1000, seed=seed)[:, 1]
    assert counts.mean() == pytest.approx(5, abs=Z * (5 / n) ** 0.5)


@pytest.mark.parametrize(
    ("feedback", "explodes"),
    [
        (lambda flux: 1.05 * flux, True),
        (lambda flux: 0.95 * flux, False),
        (lambda flux: 80 * np.tanh(flux / 20), False),
    ],
)
@pytest.mark.filterwarnings("ignore:the step")
def test_a_blow_up_without_an_end_raises(feedback, explodes, seed):
    """A reset takes a particle back by 1. The run is too short for a million resets per step."""
    start = mv.Normal(1.9, 0.02)
    model = mv.Model(lambda t, x, mu: feedback(mu.flux) + 0 * x, 2**0.5, start, THRESHOLD)
    with pytest.raises(FloatingPointError, match="explode") if explodes else nullcontext():
        assert np.isfinite(mv.simulate(model, 1000, horizon=0.5, steps=50, seed=seed)).all()
