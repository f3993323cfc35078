"""Coefficients that are singular or undefined at the horizon, very stiff, or in float32."""

import numpy as np
import pytest
from scipy import special, stats

import mvdensity as mv
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of

RUN = {"horizon": 1, "steps": 100}


def test_heun_ends_a_brownian_bridge_at_its_target(seed):
    model = mv.Model(lambda t, x, mu: (1 - x) / (1 - t), 1.0, mv.Dirac())
    np.testing.assert_allclose(mv.simulate(model, 500, **RUN, scheme="heun", seed=seed), 1)


@pytest.mark.parametrize(
    ("force", "integral"),
    [
        (lambda t: 0.5 / np.sqrt(1 - t), 1),
        (lambda t: 50 + 0.5 / np.sqrt(1 - t), 51),
        (lambda t: -np.log(1 - t), 1),
        (lambda t: 0.5 / np.sqrt(1 - np.float32(t)), 1),
    ],
)
def test_heun_beats_euler_on_an_integrable_singularity(force, integral):
    model = mv.Model(lambda t, x, mu: 0 * x + force(t), 0.0, mv.Dirac())
    heun, euler = (mv.simulate(model, 2, **RUN, scheme=s)[0] - integral for s in ("heun", "euler"))
    assert abs(heun) < abs(euler) / 2


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    ("force", "integral"),
    [
        (lambda t: np.linspace(0, 1, 10)[int(10 * t)], 0.5),
        (lambda t: np.sin(1 - t) / (1 - t), special.sici(1)[0]),
    ],
)
def test_reference_density_evaluates_no_coefficient_at_the_horizon(force, integral, d):
    times = []

    def drift(t, x, mu):
        times.append(t)
        return 0 * x + force(t)

    density = mv.reference_density(mv.Model(drift, 1.0, mv.Dirac([0] * d)), [[0] * d], horizon=1)
    assert max(times) < 1
    assert density == pytest.approx(stats.norm.pdf(integral) ** d, abs=1e-5 * 0.4**d)


@pytest.mark.parametrize("rate", [1e8, 1e11, 1e14])
def test_split_step_solves_a_very_stiff_pair(rate, rng):
    start = rng.normal(size=(100, 2))
    model = mv.Model(lambda t, x, mu: rate * (x[:, ::-1] - x), 0.0, start)
    x = mv.simulate(model, 100, horizon=0.01, steps=1, scheme="split_step")
    mean = start.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(x, mean + (start - mean) / (1 + 0.02 * rate), atol=1e-6)


@pytest.mark.parametrize(
    "drift",
    [
        lambda x, dtype: -1000 * x.astype(dtype),
        lambda x, dtype: -1000 * (x.astype(dtype) - 5),
        lambda x, dtype: 1 - x - 1000 * x.astype(dtype) ** 3,  # the result is float64
    ],
)
def test_split_step_in_float32_gives_the_float64_result_at_the_same_cost(drift, seed):
    def run(dtype):
        calls = []
        model = mv.Model(lambda t, x, mu: calls.append(1) or drift(x, dtype), 1.0, mv.Dirac())
        return mv.simulate(model, 500, **RUN, scheme="split_step", seed=seed), len(calls)

    (single, single_calls), (double, double_calls) = run(np.float32), run(np.float64)
    np.testing.assert_allclose(single, double, atol=1e-5)
    assert single_calls < 2 * double_calls


def test_milstein_in_float32_accepts_commutative_noise_only(seed):
    matrix = np.array([[0.3, 0.1], [0.2, 0.4]])

    def run(dtype, columns):
        def diffusion(t, x, mu):
            return x[:, columns, None].astype(dtype) * matrix.astype(dtype)

        model = mv.Model(lambda t, x, mu: 0 * x, diffusion, mv.Dirac([1, 2]))
        return mv.simulate(model, 500, **RUN, scheme="milstein", seed=seed)

    np.testing.assert_allclose(run(np.float32, [0, 1]), run(np.float64, [0, 1]), rtol=1e-5)
    with pytest.raises(ValueError, match="commutative"):
        run(np.float32, [1, 0])


def gaussian_force(z):
    return -z * np.exp(-(z * z).sum(axis=1, keepdims=True))


def coulomb_force(z):
    return z / (z * z).sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("force", "d", "method"),
    [
        *((gaussian_force, d, "convolve") for d in (1, 2, 3)),
        *((coulomb_force, d, "convolve") for d in (1, 2)),
        *((gaussian_force, d, "pairwise") for d in (1, 2)),
    ],
)
def test_an_interaction_in_float32_keeps_its_fast_path(force, d, method, rng):
    y, convolver = rng.normal(size=(12_000, d)), Convolver()
    mu = measure_of(y, convolver)
    if method == "convolve":
        sums = mu.convolve(lambda z: force(z.astype(np.float32)), y)
    else:
        sums = mu.pairwise(lambda a, b: force((a - b).astype(np.float32)), y, smooth=True)
    assert convolver.direct_pairs + convolver.rough_pairs < len(y) ** 2 / 4
    for x, result in zip(y[:20], sums, strict=False):
        terms = force(x - y[(y != x).any(axis=1)])
        assert np.abs(result - terms.sum(axis=0) / len(y)).max() < 1e-4 * np.abs(terms).mean()
