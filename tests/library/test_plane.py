"""The Fokker-Planck solver for d = 2, against closed forms that it is not told."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from sums import square

import mvdensity as mv
from mvdensity.reference.plane import evolution, pair_sums, time_step
from mvdensity.reference.plane.grid import Law, Window, points_of
from mvdensity.reference.solver import reference_with_error

CIRCLE = mv.Circle(-np.pi, np.pi)
START = mv.Normal([0.5, 0], [1, 0.7])
IN_VELOCITY = [[0], [1.0]]
ORIGIN = [[0.0, 0.0]]


def assert_solves(model, x, truth, horizon=1, tolerance=1e-5):
    """Within the error that it states, and that is within the tolerance."""
    density, error = reference_with_error(model, x, horizon, tolerance)
    assert abs(density - truth).max() <= error <= 1.2 * tolerance * truth.max()


def around(mean, covariance, rng):
    law = stats.multivariate_normal(mean, covariance, allow_singular=True)
    x = np.vstack([mean, law.rvs(300, random_state=rng)])
    scales = np.sqrt(np.diag(covariance))
    standard = stats.multivariate_normal([0, 0], covariance / np.outer(scales, scales))
    return x, standard.pdf((x - mean) / scales) / scales.prod()


NONE = np.zeros((2, 2))
# A, B and σ of dX = (A X + B E X) dt + σ dW; the start's mean and std; and the horizon.
LINEAR = {
    "attraction": (-np.eye(2), np.eye(2) / 2, np.eye(2), [1, 2], [1, 0.5], 1),
    "spiral from a point": (
        [[-1, 2], [-2, -1]],
        np.eye(2),
        [[1, 0], [0.5, 0.5]],
        [1, 2],
        [0, 0],
        1,
    ),
    "kinetic": ([[0, 1], [-1, -1]], [[0.5, 0], [0, 0]], IN_VELOCITY, [1, 2], [0.5, 0.5], 3),
    "kinetic from rest": ([[0, 1], [-1, -1]], NONE, IN_VELOCITY, [1, 0], [0.5, 0], 1),
    "free flight": ([[0, 1], [0, 0]], NONE, IN_VELOCITY, [1, 2], [0.1, 0.1], 2),
    "carried far": (NONE, [[0, 50], [0, 0]], np.eye(2) / 10, [1e3, 2], [0.1, 0.1], 3),
    "saddle": ([[1, 0], [0, -3]], NONE, np.eye(2), [1, 2], [1, 3], 2),
    "no noise": ([[0, 1], [-2, 0]], NONE, NONE, [3, 0], [0.3, 0.3], 1),
    "other units": (-1e-3 * np.eye(2), NONE, np.diag([1e-8, 1e4]), [0, 1e6], [1e-7, 1e5], 500),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_normal_law_whose_moments_solve_their_own_equations(name, rng):
    a, b, sigma, mean, std, horizon = (np.array(value, float) for value in LINEAR[name])

    def moments(t, y):
        covariance = y[2:].reshape(2, 2)
        return np.append((a + b) @ y[:2], a @ covariance + covariance @ a.T + sigma @ sigma.T)

    start = np.append(mean, np.diag(std**2))
    units = np.where(std > 0, std, 1)
    options = {
        "rtol": 1e-12,
        "atol": 1e-14 * np.append(units, np.outer(units, units)),
        "first_step": 1e-6,
        "method": "DOP853",
    }
    end = integrate.solve_ivp(moments, (0, horizon), start, **options).y[:, -1]
    model = mv.Model(lambda t, x, mu: x @ a.T + mu.mean() @ b.T, sigma, mv.Normal(mean, std))
    assert_solves(model, *around(end[:2], end[2:].reshape(2, 2), rng), float(horizon))


ATTRACTIONS = {
    "convolve": lambda t, x, mu: mu.convolve(np.negative, x),
    "pairwise": lambda t, x, mu: mu.pairwise(lambda x, y: y - x, x),
    "weighted": lambda t, x, mu: np.append(mu.weighted(lambda y: y[:, :1]).mean(one), 0) - x,
    "off the nodes": lambda t, x, mu: mu.convolve(np.negative, x + 1) + 1,
    "swapped": lambda t, x, mu: mu.marginal([1, 0]).convolve(np.negative, x[:, ::-1])[:, ::-1],
}


def one(y):
    return np.ones(len(y))


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [(name, 1e-4) for name in ATTRACTIONS] + [("convolve", 1e-2), ("convolve", 1e-9)],
)
def test_each_integral_of_mu_and_other_tolerances(name, tolerance, rng):
    variances = 0.5 + (np.array([1, 0.49]) - 0.5) * np.exp(-2 * 0.2)
    x, truth = around([0.5, 0], np.diag(variances), rng)
    assert_solves(mv.Model(ATTRACTIONS[name], 1.0, START), x, truth, 0.2, tolerance)


def test_correlated_geometric_brownian_motions(rng):
    noise = np.array([[0.2, 0], [0.1, 0.15]])
    model = mv.Model(
        lambda t, x, mu: 0.1 * x, lambda t, x, mu: x[:, :, None] * noise, mv.Dirac([1, 2])
    )
    covariance = noise @ noise.T
    logs, density = around(np.log([1, 2]) + 0.1 - np.diag(covariance) / 2, covariance, rng)
    assert_solves(model, np.exp(logs), density / np.exp(logs).prod(axis=1))


@pytest.mark.parametrize("domain", [None, mv.Circle(-10, 10)])
def test_two_burgers_equations_by_the_cdf_of_each_marginal(domain, rng):
    def drift(t, x, mu):
        return np.hstack([mu.marginal([k]).cdf(x[:, [k]]) for k in range(2)])

    x = np.vstack([[0.5, 0.5], rng.normal(0.5, 0.6, (300, 2))])
    one = mv.models.burgers(diffusion=0.5)
    truth = np.prod([mv.reference_density(one, column, horizon=1) for column in x.T], axis=0)
    assert_solves(mv.Model(drift, 0.5, mv.Dirac([0, 0]), domain), x, truth)


def von_mises(angles, coupling):
    """The stationary law exp(κ r cos θ) of Kuramoto's model, where r = I₁(κ r) / I₀(κ r)."""
    r = optimize.brentq(lambda r: special.i1(coupling * r) / special.i0(coupling * r) - r, 0.1, 1)
    return stats.vonmises.pdf(angles, coupling * r)


@pytest.mark.slow
def test_the_nonlinear_stationary_law_on_a_torus_across_its_seam(rng):
    model = mv.Model(
        lambda t, x, mu: mu.convolve(lambda z: -3 * np.sin(z), x), 1.0, mv.Normal([3, -2]), CIRCLE
    )
    offsets = np.vstack([ORIGIN, rng.normal(0, 1, (300, 2))])
    assert_solves(
        model, offsets + np.array([3, -2]), von_mises(offsets, 6).prod(axis=1), horizon=10
    )


@pytest.mark.slow
def test_the_nonlinear_stationary_law_of_a_kinetic_model_on_a_cylinder(rng):
    """With friction γ and noise √(2γ), it is that of Kuramoto's model times N(0, 1)."""

    def drift(t, x, mu):
        force = mu.marginal([0]).convolve(lambda z: -5 * np.sin(z), x[:, :1])
        return np.hstack([x[:, 1:], force - 3 * x[:, 1:]])

    model = mv.Model(drift, [[0], [6**0.5]], mv.Normal([0, 0], [0.6, 0.7]), [CIRCLE, None])
    x = np.vstack([ORIGIN, rng.normal(0, 1, (300, 2))])
    assert_solves(model, x, von_mises(x[:, 0], 5) * stats.norm.pdf(x[:, 1]), horizon=16)


@pytest.mark.slow
def test_an_interaction_much_narrower_than_the_law_against_the_solver_for_the_line(rng):
    """The law is smooth, so only the test of the integrals can ask for a finer grid."""

    def force(z):
        return -300 * z * np.exp(-400 * z**2)

    def drift(t, x, mu):
        return np.hstack([mu.marginal([0]).convolve(force, x[:, :1]), 0 * x[:, 1:]])

    line = mv.Model(lambda t, x, mu: mu.convolve(force, x), 1.0, mv.Normal())
    x = np.vstack([ORIGIN, rng.normal(0, 1, (100, 2))])
    truth = mv.reference_density(line, x[:, 0], horizon=0.5, tolerance=1e-7)
    truth *= stats.norm.pdf(x[:, 1], scale=1.5**0.5)
    assert_solves(mv.Model(drift, 1.0, mv.Normal([0, 0])), x, truth, horizon=0.5)


@pytest.mark.slow
def test_a_general_drift_on_a_cylinder_against_the_solver_for_the_line(rng):
    """Each coordinate meets only its own kind, so the law is the product of two on the line."""

    def drift(t, x, mu):
        return mu.pairwise(lambda x, y: (1 + t) * np.sin(y - x) * (2 + np.cos(y)) / 3, x)

    x = np.vstack([[3, 0], rng.normal([3, 0], 1, (100, 2))])
    lines = [mv.Model(drift, 1.0, mv.Normal(3), CIRCLE), mv.Model(drift, 1.0, mv.Normal())]
    factors = [mv.reference_density(lines[k], x[:, k], horizon=0.5, tolerance=1e-7) for k in (0, 1)]
    model = mv.Model(drift, 1.0, mv.Normal([3, 0]), [CIRCLE, None])
    assert_solves(model, x, np.prod(factors, axis=0), horizon=0.5)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: np.sin(x - y[:, ::-1] / 2),
        lambda x, y: np.exp(-20 * square(x - y)),  # too narrow for a Gauss rule
        lambda x, y: (
            1e-4 * np.exp(-8 * square(x - [5.2, 5])) + 1
        ),  # off the lines and the tested nodes
    ],
)
def test_the_sums_over_few_pairs_of_nodes_against_those_over_all(f):
    grid = (Window(-7, 14, 48, None), Window(-6, 13, 40, None))
    weights = Law.normal(grid, np.zeros(2), np.array([[1, 0.5], [0.5, 1]])).masses
    nodes = points_of(grid)
    exact = mv.Measure(nodes, weights.clip(0).ravel()).pairwise(f, nodes)
    found = pair_sums.sums_at_nodes(f, grid, weights, accuracy=1e-7)
    assert abs(found - exact).max() < 2e-6 * abs(exact).max()


@pytest.mark.parametrize("waves", [16, 17, 32])
def test_a_fast_periodic_drift_whose_harmonics_alias_onto_each_other(waves, rng):
    """The law has only the multiples of one wavenumber, so its own spectrum has wide gaps."""

    def drift(t, x, mu):
        return -waves / 4 * np.sin(waves * x) * [1, 0]

    x = np.vstack([ORIGIN, rng.uniform(-3, 3, (100, 2))])
    gibbs = np.exp(np.cos(waves * x[:, 0]) / 4) / (4 * np.pi**2 * np.i0(1 / 4))
    model = mv.Model(drift, 2**0.5, mv.Normal([0, 0], 10), CIRCLE)
    assert_solves(model, x, gibbs, horizon=25 / waves**2)


@pytest.mark.slow
def test_a_double_integral_of_a_narrow_function(rng):
    """The drift is 1 / (0.02 + 2 (1 + t)) everywhere, and both of its sums are over the nodes."""

    def drift(t, x, mu):
        return 0 * x + mu.mean(lambda y: mu.convolve(lambda z: np.exp(-square(z) / 0.04) / 0.02, y))

    mean = np.log(2.42 / 2.02) / 2
    x, truth = around([mean, mean], 1.2 * np.eye(2), rng)
    assert_solves(mv.Model(drift, 1.0, mv.Normal([0, 0])), x, truth, horizon=0.2)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_an_interaction_that_falls_between_the_nodes_is_not_dropped(width):
    def force(z):
        return z / width**4 * np.exp(-square(z / width) / 2)

    model = mv.Model(lambda t, x, mu: mu.convolve(force, x), 1.0, START)
    with pytest.raises(ValueError, match="very narrow peak"):
        mv.reference_density(model, ORIGIN, horizon=1)


def test_a_short_pulse_in_time(rng):
    model = mv.Model(lambda t, x, mu: 0 * x + 1000 * (0.3 < t < 0.301), 1.0, START)
    assert_solves(model, *around([1.5, 1], np.diag([2, 1.49]), rng))


def test_far_from_the_law_the_density_is_0():
    model = mv.Model(lambda t, x, mu: -x, 1.0, START)
    assert not mv.reference_density(model, [[1e300, 0], [0, -50]], horizon=0.1).any()


def test_the_phi_functions_against_their_hypergeometric_form():
    z = -np.append(0, np.geomspace(1e-12, 600, 200))
    for k, phi in enumerate(time_step._phi(z)[1:], 1):
        np.testing.assert_allclose(phi, special.hyp1f1(1, k + 1, z) / special.factorial(k), 1e-13)


def decay(t, x, mu):
    return -x


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (mv.Model(decay, 1.0, START, [None, mv.Interval(-9, 9)]), "walls"),
        (mv.Model(decay, IN_VELOCITY, mv.Dirac([0, 0])), "a point under degenerate noise"),
        (mv.Model(decay, [[1], [1.0]], mv.Dirac([0, 0])), "a point under degenerate noise"),
        (mv.Model(decay, IN_VELOCITY, mv.Normal(0, [0, 1])), "a point under degenerate noise"),
        (mv.Model(decay, 1.0, lambda rng, n: rng.random((n, 2))), "cannot read a sampler"),
        (mv.Model(decay, 1.0, mv.Normal([0, 0, 0])), "dimension 1 or 2"),
        (mv.Model(lambda t, x, mu: -np.sign(x - 0.3), 1.0, START), r"drift jumps at .*0\.3\b"),
        (mv.Model(decay, lambda t, x, mu: 1 + (x > 0) / 2, START), "diffusion jumps"),
        (mv.Model(lambda t, x, mu: np.log(x), 1.0, START), "drift is not finite"),
        (mv.Model(lambda t, x, mu: x.mean(axis=0) - x, 1.0, START), "other rows"),
        (
            mv.Model(lambda t, x, mu: mu.convolve(lambda z: -z / square(z), x), 1.0, START),
            "integral of mu does not converge",
        ),
        (
            mv.Model(lambda t, x, mu: mu.mean(np.sign) - x, 1.0, START),
            "integral of mu does not converge",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_cause(model, cause):
    x = np.zeros((1, np.shape(model.initial(np.random.default_rng(0), 3))[1]))
    with pytest.raises(ValueError, match=cause):
        mv.reference_density(model, x, horizon=1)


def test_the_work_is_limited(monkeypatch):
    monkeypatch.setattr(evolution, "MOST_WORK", 1e6)
    with pytest.raises(ValueError, match="used up its work"):
        mv.reference_density(mv.Model(lambda t, x, mu: -1e3 * x, 1.0, START), ORIGIN, horizon=1)


@pytest.mark.slow
def test_a_symmetric_state_that_is_unstable_is_refused():
    """The true mean stays 0, but rounding error carries each run into one of four wells."""
    model = mv.Model(lambda t, x, mu: 6 * np.tanh(mu.mean()) - x, 1.0, mv.Normal([0, 0]))
    with pytest.raises(ValueError, match="part ways"):
        mv.reference_density(model, ORIGIN, horizon=14)
