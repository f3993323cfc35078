"""The model contract: what is rejected, what is accepted, and that the check changes nothing."""

import functools
import pickle
import random

import numpy as np
import pytest
from scipy import interpolate, optimize, special, stats

import mvdensity as mv
from mvdensity.core.contract import CheckSchedule

OWN_RNG = np.random.default_rng(1)
SHORT_RUN = {"horizon": 1, "steps": 20}


def build_model(**parts):
    defaults = {"drift": lambda t, x, mu: -x, "diffusion": 1.0, "initial": mv.Normal()}
    return mv.Model(**defaults | parts)


def pull_without_axis(z):
    return -4 * z * np.exp(-(np.linalg.norm(z) ** 2))


ENTRY_POINTS = {
    "simulate": lambda model: mv.simulate(model, 200, **SHORT_RUN),
    "stratified Heun": lambda model: mv.simulate(
        model, 200, **SHORT_RUN, scheme="heun", noise="stratified"
    ),
    "System": lambda model: mv.System(model, 200, step=0.05, scheme="split_step").advance(20),
    "convergence": lambda model: mv.convergence(model, horizon=1, n=64, steps=[8, 16]),
    "solve": lambda model: mv.solve(model, [0], horizon=1, tolerance=0.1),
    "reference_density": lambda model: mv.reference_density(model, [0], horizon=1),
}
INVALID_PARTS = {
    "the f of mu.convolve mixes.*axis=1": {
        "drift": lambda t, x, mu: mu.convolve(pull_without_axis, x)
    },
    "the drift mixes.*mu.mean": {"drift": lambda t, x, mu: -x / np.linalg.norm(x)},
    "the diffusion mixes": {"diffusion": lambda t, x, mu: 1 + x.std()},
    "the drift must be a function.*order": {"drift": lambda x, t, mu: np.sin(t) - x},
    "the diffusion must be a function.*order": {"diffusion": lambda y, time, law: 0.5 * y},
    "the drift returns different": {"drift": lambda t, x, mu: OWN_RNG.random(x.shape) - x},
    "initial returns different.*rng": {"initial": lambda rng, n: stats.Normal().sample(n)},
}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize("message", INVALID_PARTS)
def test_every_entry_point_rejects_a_violation(entry_point, message):
    model = build_model(**INVALID_PARTS[message])
    for _ in range(2):  # a rejected function stays rejected
        with pytest.raises(mv.ModelError, match=message):
            ENTRY_POINTS[entry_point](model)


MIXING_DRIFTS = {
    "mean": lambda x: x.mean(axis=0) - x,
    "weak mean": lambda x: 1e-7 * x.mean() - x,
    "first row's type": np.vectorize(lambda value: max(0, 1.5 - value)),
    "median": lambda x: np.median(x, axis=0) - x,
    "max": lambda x: x.max() - x,
    "min": lambda x: x.min() - x,
    "ranks": lambda x: stats.rankdata(x, axis=0) / len(x),
    "neighbour": lambda x: np.roll(x, 1, axis=0) - x,
    "leader": lambda x: x[0] - x,
    "all pairs": lambda x: np.tanh(x[None] - x[:, None]).mean(axis=1),
    "last coordinate": lambda x: np.hstack([-x[:, :-1], x[:, -1:] - x[:, -1].mean()]),
    "underflow": lambda x: -x + x * np.exp(-np.sum(x**2)),
    "row count": lambda x: -x + x / len(x),
}


@pytest.mark.parametrize(
    "initial", [mv.Normal(1, 2), mv.Dirac([1, 2]), mv.Normal([0] * 3, [1, 1, 0])]
)
@pytest.mark.parametrize("name", MIXING_DRIFTS)
def test_a_drift_that_mixes_rows_is_rejected_from_any_start(name, initial, seed):
    model = build_model(drift=lambda t, x, mu: MIXING_DRIFTS[name](x), initial=initial)
    with pytest.raises(mv.ModelError, match=r"the drift (mixes|depends on the index)"):
        mv.simulate(model, 300, **SHORT_RUN, seed=seed)


@pytest.mark.parametrize("scale", [1e-4, 1, 30, 1e4])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("linear_part", [0, 1])
def test_a_norm_without_axis_is_rejected_where_it_underflows(scale, d, linear_part, rng):
    y = scale * rng.normal(0, 5, (500, d))

    def interaction(z):
        return pull_without_axis(z / scale) - linear_part * z / scale

    with pytest.raises(mv.ModelError, match=r"mu\.convolve mixes"):
        mv.Measure(y).convolve(interaction, y)
    with pytest.raises(mv.ModelError, match=r"mu\.pairwise mixes"):
        mv.Measure(y).pairwise(lambda a, b: interaction(a - b), y)


@pytest.mark.parametrize("method", ["mean", "weighted", "tilt"])
def test_a_measure_checks_a_function_of_its_atoms(method, rng):
    with pytest.raises(mv.ModelError, match=rf"of mu\.{method} mixes"):
        getattr(mv.Measure(rng.normal(size=100)), method)(lambda y: (y - y.mean()) ** 2)


def switch_interaction(t, x, mu):
    return mu.convolve(pull_without_axis if 0.42 < t < 0.48 else np.sin, x)


@pytest.mark.parametrize("entry_point", ["simulate", "System", "reference_density"])
@pytest.mark.parametrize(
    "drift",
    [
        switch_interaction,
        lambda t, x, mu: t * (x.mean() - x),
        lambda t, x, mu: x.mean() - x if t > 0.8 else -x,
        lambda t, x, mu: t * random.random() - x,
    ],
)
def test_a_violation_that_begins_late_is_rejected(drift, entry_point):
    with pytest.raises(mv.ModelError):
        ENTRY_POINTS[entry_point](build_model(drift=drift))


def test_a_drift_with_a_memory_is_rejected():
    means = []

    def drift(t, x, mu):
        means.append(mu.mean())
        return -t * np.mean(means) + 0 * x

    with pytest.raises(mv.ModelError, match="neither keep state"):
        mv.simulate(build_model(drift=drift, initial=mv.Dirac(1)), 200, horizon=2, steps=100)


def test_a_parameter_per_particle_is_accepted_only_if_it_cannot_be_misassigned(rng):
    frequencies = rng.normal(size=(200, 1))
    with pytest.raises(mv.ModelError, match="the drift depends on the index"):
        ENTRY_POINTS["simulate"](build_model(drift=lambda t, x, mu: frequencies[: len(x)] - x))
    with pytest.raises(mv.ModelError, match="the drift mixes"):
        ENTRY_POINTS["simulate"](build_model(drift=lambda t, x, mu: frequencies + x.mean() - x))
    model = mv.Model(lambda t, x, mu: frequencies + 0 * x, 0.0, mv.Dirac())
    np.testing.assert_allclose(ENTRY_POINTS["simulate"](model), frequencies)


def test_the_further_coefficients_are_checked():
    jumps = mv.Jumps(lambda t, x, mu: (x - x.mean()) ** 2, lambda rng, t, x, mu: -x)
    with pytest.raises(mv.ModelError, match="the rate of jumps mixes"):
        ENTRY_POINTS["simulate"](build_model(jumps=jumps))
    with pytest.raises(mv.ModelError, match="the common noise mixes"):
        ENTRY_POINTS["simulate"](build_model(common_noise=lambda t, x, mu: x / np.linalg.norm(x)))


INVALID_SIZES = [
    ("mixes", lambda rng, x: x.mean() - x),
    ("mixes", lambda rng, x: 0.1 * (x.mean() - x) + rng.normal(size=x.shape)),
    ("mixes", lambda rng, x: x.std() * rng.normal(size=x.shape)),
    ("mixes", lambda rng, x: rng.permutation(x) - x),
    ("same random number", lambda rng, x: rng.normal() - x),
    ("same random number", lambda rng, x: rng.choice([-1, 1]) * rng.exponential(1, x.shape)),
    ("same random number", lambda rng, x: rng.exponential() * rng.normal(size=x.shape)),
    ("same random number", lambda rng, x: 0.2 * rng.normal() + rng.normal(size=x.shape)),
    ("fixed seed", lambda rng, x: stats.norm.rvs(size=x.shape, random_state=0)),
    ("fixed seed", lambda rng, x: rng.random(x.shape) + np.random.default_rng(0).random(x.shape)),
    ("different values", lambda rng, x: stats.norm.rvs(size=x.shape)),
]


@pytest.mark.parametrize("noise", ["independent", "coupled"])
@pytest.mark.parametrize("rate", [0.02, 5.0])
@pytest.mark.parametrize(("message", "size"), INVALID_SIZES)
def test_an_invalid_jump_size_is_rejected_even_if_jumps_are_rare(message, size, rate, noise, seed):
    model = build_model(jumps=mv.Jumps(rate, lambda rng, t, x, mu: size(rng, x)))
    with pytest.raises(mv.ModelError, match=f"the size of jumps.*{message}"):
        mv.simulate(model, 1000, horizon=1, steps=100, noise=noise, seed=seed)


def draw_by_sign(rng, x):
    sizes = np.empty_like(x)
    sizes[x > 0] = -rng.exponential(size=(x > 0).sum())
    sizes[x <= 0] = rng.gamma(2, size=(x <= 0).sum())
    return sizes


@pytest.mark.parametrize(
    "size",
    [
        draw_by_sign,
        lambda rng, x: rng.gamma(1 + x**2) * rng.normal(size=x.shape) / (1 + x**2),
        lambda rng, x: rng.poisson(np.abs(x)) * -np.sign(x),
        lambda rng, x: 1.0 * (rng.random(x.shape) < 1e-3),
        lambda rng, x: rng.standard_cauchy(x.shape).astype(np.float32),
        lambda rng, x: np.array([[rng.normal(), rng.random()] for _ in x]),
        lambda rng, x: np.random.default_rng(rng.integers(2**32)).normal(size=x.shape),
        lambda rng, x: -x @ np.array([[0.3, 0.1], [0.7, 0.2]]),
        lambda rng, x: stats.multivariate_normal([0, 1]).rvs(len(x), random_state=rng),
    ],
)
@pytest.mark.parametrize("rate", [0.1, 5.0])
def test_a_valid_jump_size_is_accepted(size, rate, seed):
    jumps = mv.Jumps(rate, lambda rng, t, x, mu: size(rng, x))
    model = build_model(initial=mv.Normal([0, 0]), jumps=jumps)
    assert np.isfinite(mv.simulate(model, 200, **SHORT_RUN, seed=seed)).all()


@pytest.mark.parametrize(
    ("message", "initial"),
    [
        ("different samples", lambda rng, n: OWN_RNG.random(n)),
        ("different samples", lambda rng, n: rng.random(n) + stats.norm.rvs(size=n)),
        ("different samples", lambda rng, n: np.zeros((200, 1)) + OWN_RNG.random((n, 1))),
        ("same random number", lambda rng, n: np.full(n, rng.normal())),
        ("same random number", lambda rng, n: rng.choice([-2, 2]) + rng.normal(size=n)),
        ("order matters", lambda n, rng: rng.random(n)),
    ],
)
def test_an_invalid_sampler_is_rejected(message, initial):
    with pytest.raises(mv.ModelError, match=f"initial.*{message}"):
        ENTRY_POINTS["simulate"](build_model(initial=initial))


def sample_markov_chain(rng, n):
    chain = rng.normal(size=n)
    for k in range(1, n):
        chain[k] = 0.95 * chain[k - 1] + (1 - 0.95**2) ** 0.5 * chain[k]
    return chain


@pytest.mark.parametrize(
    "initial",
    [
        sample_markov_chain,
        lambda rng, n: np.sort(rng.random(n)),
        lambda rng, n: rng.spawn(1)[0].random(n),
        lambda rng, n: rng.choice(np.arange(220.0), n, replace=False),
        lambda rng, n: (np.arange(n) + rng.random()) / n,
    ],
)
def test_a_valid_sampler_is_accepted(initial):
    assert ENTRY_POINTS["simulate"](build_model(initial=initial)).shape == (200, 1)


def build_valid_drifts(d):
    matrix = np.random.default_rng(0).normal(size=(d, d)) / d + np.eye(d)
    single = matrix.astype(np.float32)
    spline = interpolate.CubicSpline(np.linspace(-9, 9, 30), np.linspace(9, -9, 30))
    buffer = np.empty((301, d))

    def multiply_masked_rows(t, x, mu):
        result, mask = -x.astype(np.float32), x[:, 0] > 0
        result[mask] = result[mask] @ single
        return result.astype(float)

    def solve_by_newton(t, x, mu, tolerance=1e-8):
        roots = optimize.newton(lambda y: y**3 + y - x.ravel(), x.ravel(), tol=tolerance)
        return -roots.reshape(x.shape)

    def subtract_largest_exponent(t, x, mu):
        weights = np.exp(x - x.max())
        return -weights / weights.sum(axis=1, keepdims=True)

    return {
        "BLAS": lambda t, x, mu: -x @ matrix,
        "float32": lambda t, x, mu: np.tanh(-x.astype(np.float32) @ single),
        "float32 equilibrium": lambda t, x, mu: 100 * (single.sum(0) - x.astype("f4") @ single),
        "masked": multiply_masked_rows,
        "solve": lambda t, x, mu: -np.linalg.solve(mu.cov() + matrix @ matrix.T, x.T).T,
        "rounding error": lambda t, x, mu: x - x @ matrix @ np.linalg.inv(matrix),
        "spline": lambda t, x, mu: spline(x),
        "iteration": solve_by_newton,
        "loose iteration": functools.partial(solve_by_newton, tolerance=1e-3),
        "softmax": subtract_largest_exponent,
        "buffer": lambda t, x, mu: np.negative(x, out=buffer),
        "fixed constant": lambda t, x, mu: -np.random.default_rng(3).random() * x,
        "other names": lambda time, y, law, x=1: -x * y,
        "nested": lambda t, x, mu: (
            mu.mean(lambda y: mu.marginal([0]).convolve(np.sin, y[:, :1])) - x
        ),
        "partial": functools.partial(lambda rate, t, x, mu: -rate * special.erf(x), 2),
    }


@pytest.mark.parametrize("std", [0, 1])
@pytest.mark.parametrize("d", [1, 2, 7, 32])
@pytest.mark.parametrize("name", build_valid_drifts(1))
def test_a_valid_drift_is_accepted_and_the_check_changes_no_bit(name, d, std, seed, monkeypatch):
    def run():
        model = build_model(drift=build_valid_drifts(d)[name], initial=mv.Normal([1] * d, std))
        return mv.simulate(model, 301, horizon=0.01, steps=10, seed=seed)

    checked = run()
    monkeypatch.setattr(CheckSchedule, "count_call", lambda self, key: False)
    monkeypatch.setattr(CheckSchedule, "record_pass", lambda self, key: None)
    np.testing.assert_array_equal(checked, run())


def test_the_check_stays_within_the_domain_of_each_function(seed):
    """The second coordinate indexes a table, and only a positive first one can jump."""
    table, arguments = np.array([1.0, 2.0, 3.0]), []

    def drift(t, x, mu):
        arguments.append(0 <= t < 1 and x[:, 0].min() >= 0 and np.isin(x[:, 1], [0, 1, 2]).all())
        return np.column_stack([table[x[:, 1].astype(int)] - x[:, 0], 0 * x[:, 1]])

    def size(rng, t, x, mu):
        arguments.append(x[:, 0].min() > 1)
        return (1 - x) * [1, 0]

    model = mv.Model(
        drift,
        [[1.0], [0.0]],
        lambda rng, n: np.column_stack([rng.exponential(size=n), rng.integers(3, size=n)]),
        [mv.Interval(0, np.inf), None],
        jumps=mv.Jumps(lambda t, x, mu: 1.0 * (x[:, 0] > 1), size),
    )
    mv.simulate(model, 500, **SHORT_RUN, seed=seed)
    assert len(arguments) > 100 and all(arguments)


def test_another_global_bit_generator_does_no_harm():
    previous = np.random.get_bit_generator()
    np.random.set_bit_generator(np.random.PCG64(0))
    try:
        assert ENTRY_POINTS["simulate"](build_model()).shape == (200, 1)
    finally:
        np.random.set_bit_generator(previous)


@pytest.mark.parametrize("key", ["diffusion", "common_noise"])
def test_the_form_of_sigma_does_not_depend_on_n(key):
    matrix = np.array([[1.0, 0.5], [0.0, 2.0]])

    def run(sigma):
        return mv.simulate(build_model(initial=mv.Normal([0, 0]), **{key: sigma}), 2, **SHORT_RUN)

    np.testing.assert_allclose(run(lambda t, x, mu: matrix), run(matrix))
    np.testing.assert_allclose(run(lambda t, x, mu: [1, 2] + 0 * x), run(np.diag([1, 2])))


def test_halves_with_as_many_particles_as_coordinates_keep_the_order(seed):
    model = mv.Model(lambda t, x, mu: mu.mean() - x, lambda t, x, mu: np.eye(2), mv.Normal([0, 0]))
    study = mv.convergence(model, horizon=1, n=[4, 16, 64], steps=8, repeats=100, seed=seed)
    # Each error is the root of a mean of 200 squared normals, whose logarithm has the error 0.05.
    assert study.orders["strong"].order == pytest.approx(0.5, abs=4.5 * 0.05 * 2**0.5 / np.log(16))


def test_arguments_are_copied_and_models_compare_by_value():
    mean, sigma, domain = np.array([1.0, 2.0]), np.eye(2), [None, mv.Circle(0, 9)]
    point = [0.0, 1.0]
    drift = mv.models.linear().drift
    model, dirac = mv.Model(drift, sigma, mv.Normal(mean, mean), domain), mv.Dirac(point)
    expected = mv.Model(drift, [[1, 0], [0, 1]], mv.Normal([1, 2], [1, 2]), list(domain))
    mean[:], sigma[:], point[0], domain[1] = 7, 7, 7, None
    assert model == expected and hash(model) == hash(expected) and dirac == mv.Dirac([0, 1])
    assert model != mv.Model(drift, sigma, model.initial, model.domain)
    assert pickle.loads(pickle.dumps(model.initial)) == model.initial


@pytest.mark.parametrize(
    "call",
    [
        lambda: mv.simulate(mv.models.linear(), 10**7, horizon=1, steps=10**7),
        lambda: mv.System(build_model(initial=mv.Dirac([0] * 20)), 10**5, step=1).advance(10**7),
        lambda: mv.convergence(mv.models.linear(), horizon=1, n=10**7, steps=[2**22, 2**23]),
    ],
)
def test_the_limit_on_the_work_of_one_system_applies(call):
    with pytest.raises(ValueError, match=r"n × steps × dimension must be at most 1e\+13"):
        call()
