import pickle
import tracemalloc

import naive
import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.core.noise import generator
from mvdensity.fast.noise import FastNoise

Z = 4.5  # standard errors: a false alarm once in 150,000 comparisons


def still(t, x, mu):
    return np.zeros_like(x)


def test_noise_is_numpys(seed):
    noise = FastNoise(generator(seed))
    found = np.append(noise.normals(np.zeros((7, 1)), 3), noise.normals(np.zeros((10**6, 1)), 1))
    assert np.abs(found).max() > 3.7  # the tail's own branch was taken
    np.testing.assert_allclose(found, generator(seed).standard_normal(len(found)), atol=1e-12)


def force(z):
    return 2 * z * np.exp(-(z**2)) - 8 * z * np.exp(-2 * z**2)


PAPER = {
    "linear": (lambda x: x.mean() - x, 1),
    "double_layer": (lambda x: naive.convolve(force, x, x), 1),
    "double_layer_tent": (lambda x: naive.convolve(force, x, x) + 2 * np.maximum(1 - abs(x), 0), 1),
    "burgers": (lambda x: (x >= x.T).mean(axis=1, keepdims=True), 0.2**0.5),
}


@pytest.mark.parametrize("horizon", [1.0, 1e-12])
@pytest.mark.parametrize("initial", [mv.Normal(), mv.Dirac()])
@pytest.mark.parametrize("name", PAPER)
def test_paths_follow_the_direct_scheme(name, initial, horizon, seed):
    (drift, sigma), rng, h = PAPER[name], generator(seed), horizon / 20
    x = initial(rng, 400)
    for _ in range(20):
        x = x + h * drift(x) + sigma * h**0.5 * rng.standard_normal(x.shape)
    model = getattr(mv.models, name)(initial=initial)
    naive.assert_close(mv.simulate(model, 400, horizon=horizon, steps=20, seed=seed), x, 1e-7)


def test_linear_variance_follows_the_euler_recursion(seed):
    n, h, variance = 400_000, 0.2, 4.0
    model = mv.models.linear(initial=mv.Normal(3, 2))
    for x in mv.simulate(model, n, horizon=1, steps=5, seed=seed, times=h * np.arange(6)):
        assert abs(x.var(ddof=1) - variance) < Z * variance * (2 / n) ** 0.5
        variance = (1 - h) ** 2 * variance + h


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("heun", 2)])
def test_the_order_in_a_drift_of_time_and_the_measure(scheme, order):
    model = mv.Model(lambda t, x, mu: (t + 0.5) * mu.mean() + 0 * x, 0.0, mv.Dirac(1.0))
    ends = [mv.simulate(model, 2, horizon=1, steps=m, scheme=scheme)[0, 0] for m in (100, 200)]
    assert np.log2((np.e - ends[0]) / (np.e - ends[1])) == pytest.approx(order, abs=0.02)


@pytest.mark.filterwarnings("ignore:the step")
@pytest.mark.parametrize(
    ("drift", "sigma", "exact", "order"),
    [
        (lambda t, x, mu: -x, 1.0, (1 + np.exp(-2)) / 2, 2),
        (lambda t, x, mu: -x, lambda t, x, mu: 0.7 * x, np.exp(0.49 - 2), 1),
    ],
)
def test_the_weak_order_of_heun(drift, sigma, exact, order, seed):
    """In E X². Terms of the next order move the slope by under 0.3 at these steps."""
    model, run = mv.Model(drift, sigma, mv.Dirac(1.0)), {"scheme": "heun", "noise": "stratified"}
    ends = [mv.simulate(model, 2**18, horizon=1, steps=m, seed=seed, **run) for m in (8, 16)]
    coarse, fine = (np.square(x).mean() - exact for x in ends)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_heun_bears_a_drift_that_fills_one_array():
    out = np.empty((2, 1))
    model = mv.Model(lambda t, x, mu: np.negative(x, out=out), 0.0, mv.Dirac(1.0))
    end = mv.simulate(model, 2, horizon=0.5, steps=1, scheme="heun")
    assert end[0, 0] == pytest.approx(1 - 0.5 + 0.5**2 / 2)


@pytest.mark.parametrize("name", PAPER)
def test_built_in_models_can_be_pickled(name):
    model = getattr(mv.models, name)(diffusion=0.7, initial=mv.Dirac(0.5))
    both = model, pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(*(mv.simulate(m, 200, horizon=0.1, steps=3) for m in both))
    if model.exact_density:
        np.testing.assert_array_equal(*(mv.reference_density(m, [0, 1], horizon=1) for m in both))


MATRIX = np.array([[1.0, 0.0, 2.0], [0.5, -1.0, 0.0]])


@pytest.mark.parametrize(
    ("diffusion", "covariance"),
    [
        (2, 4 * np.eye(2)),
        (MATRIX, MATRIX @ MATRIX.T),
        ([[0.0], [3.0]], np.diag([0, 9])),
        (lambda t, x, mu: np.tile(MATRIX, (len(x), 1, 1)), MATRIX @ MATRIX.T),
        (lambda t, x, mu: t * np.ones_like(x) * [1, 2], np.diag([1, 4]) * 14 / 64),
        (lambda t, x, mu: MATRIX, MATRIX @ MATRIX.T),
        (lambda t, x, mu: t, np.eye(2) * 14 / 64),
        (lambda t, x, mu: 0.2 * x, np.eye(2) * (1.01**4 - 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:the step")  # the expected law is that of the scheme
def test_every_kind_of_diffusion(diffusion, covariance, seed):
    model = mv.Model(still, diffusion, mv.Dirac([1, 1]))
    x = mv.simulate(model, 50_000, horizon=1, steps=4, seed=seed) - 1
    products = x[:, :, None] * x[:, None, :]
    assert (abs(products.mean(0) - covariance) <= Z * products.std(0) / len(x) ** 0.5).all()


def test_the_ensemble_kalman_sampler_has_one_matrix_for_all(seed):
    def covariance(mu):
        return mu.mean(lambda y: (y[:, :, None] * y[:, None]).reshape(-1, 4)).reshape(2, 2)

    model = mv.Model(
        lambda t, x, mu: -x @ covariance(mu),
        lambda t, x, mu: np.linalg.cholesky(2 * covariance(mu)),
        mv.Normal([0, 0], [0.5, 2]),
    )
    found = mv.simulate(model, 20_000, horizon=1, steps=200, seed=seed).var(axis=0)
    exact = 1 / (1 + (1 / np.array([0.25, 4]) - 1) * np.exp(-2))
    assert found == pytest.approx(
        exact, rel=Z * 1.5 * (2 / 20_000) ** 0.5
    )  # μ's feedback adds half


def test_with_as_many_particles_as_coordinates_a_square_diffusion_is_still_a_matrix():
    model = mv.Model(still, lambda t, x, mu: [[1, 0], [0, 0]], mv.Dirac([0, 0]))
    moved = mv.simulate(model, 2, horizon=1, steps=3) != 0
    assert moved.tolist() == [[True, False], [True, False]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "diffusion",
    [np.eye(10), lambda t, x, mu: 1.0, lambda t, x, mu: np.tile(np.eye(10), (10, 1, 1))],
)
def test_so_is_a_diffusion_in_any_other_form(diffusion, seed):
    model, run = mv.Model(still, diffusion, mv.Dirac([0] * 10)), {"horizon": 1, "steps": 1}
    found = mv.simulate(model, 10, seed=seed, **run)
    np.testing.assert_allclose(found, generator(seed).standard_normal((10, 10)), atol=1e-12)


@pytest.mark.parametrize("scheme", ["euler", "tamed", "heun"])
@pytest.mark.parametrize("domain", [None, mv.Interval(0, np.inf)])
def test_coefficients_may_share_one_work_array(scheme, domain, seed):
    work = np.empty((500, 1))

    def run(out):
        model = mv.Model(
            lambda t, x, mu: np.negative(x, out=out),
            lambda t, x, mu: np.add(0 * x, 0.5, out=out),
            mv.Dirac(1.0),
            domain,
        )
        return mv.simulate(model, 500, horizon=1, steps=50, seed=seed, scheme=scheme)

    np.testing.assert_array_equal(run(work), run(None))
    if domain is None:
        assert run(work).mean() == pytest.approx(0.364, abs=Z * 0.33 / 500**0.5 + 0.005)


def test_the_grid_solver_bears_a_shared_work_array_too():
    def filled(x, values, work={}):  # noqa: B006
        work.setdefault(x.shape, np.empty(x.shape))[:] = values
        return work[x.shape]

    model = mv.Model(lambda t, x, mu: filled(x, -x), lambda t, x, mu: filled(x, 0.5), mv.Dirac(1))
    x, law = np.linspace(-1, 2, 31), stats.norm(np.exp(-1), ((1 - np.exp(-2)) / 8) ** 0.5)
    naive.assert_close(mv.reference_density(model, x, horizon=1, tolerance=1e-3), law.pdf(x), 1e-3)


def test_times_and_seeds():
    def run(**options):
        return mv.simulate(mv.models.burgers(), 50, horizon=1, steps=10, **options)

    last, first, again = run(times=[1, 0, 1.0])
    np.testing.assert_array_equal([last, again], [run(), run()])
    assert not first.any()
    assert (run(seed=1) != last).all()


def test_sampling_a_given_density(rng):
    x = mv.Density(lambda x: x**2, 0, 1)(rng, 20_000)[:, 0]
    assert stats.kstest(x, lambda x: x**3).pvalue > 1e-5


def test_no_path_is_stored():
    mv.simulate(mv.models.linear(), 2, horizon=1, steps=1)
    tracemalloc.start()
    mv.simulate(mv.models.linear(), 2**19, horizon=1, steps=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 8 * 2**19


def test_a_blow_up_names_the_step_and_a_remedy():
    model = mv.Model(lambda t, x, mu: -(x**3), 1.0, mv.Dirac(10.0))
    with pytest.raises(FloatingPointError, match=r"step \d+ of 20.*more steps"):
        mv.simulate(model, 10, horizon=2, steps=20)


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ({"drift": lambda t, x, mu: x[:, 0]}, {}, r"shape \(10, 1\).*got \(10,\)"),
        ({"drift": lambda t, x, mu: x[:, 0] + x}, {}, r"got \(10, 10\)"),
        ({"drift": lambda t, x, mu: None}, {}, "real numbers"),
        ({"drift": lambda t, x, mu: np.add(x, 1, out=x)}, {}, "read-only"),
        ({"diffusion": lambda t, x, mu: x[:, 0]}, {}, "diffusion must have shape"),
        ({"diffusion": np.eye(2)}, {}, "dimension 1"),
        ({"diffusion": [1, 2]}, {}, "np.diag"),
        ({"initial": lambda rng, n: np.zeros((1, n))}, {}, "n = 10"),
        ({"initial": 0.0}, {}, "initial must be"),
        ({}, {"n": 1}, "n must be at least 2"),
        ({}, {"n": 10**12}, "at most"),
        ({}, {"horizon": -1}, "horizon"),
        ({}, {"seed": None}, "seed"),
        ({}, {"scheme": "rk4"}, "one of euler, tamed"),
        ({}, {"times": [0.3]}, "multiples of the step"),
        ({}, {"times": [2]}, "between 0 and the horizon"),
    ],
)
def test_bad_models_and_arguments(parts, options, message):
    with pytest.raises(ValueError, match=message):
        model = mv.Model(**{"drift": still, "diffusion": 1.0, "initial": mv.Normal(), **parts})
        mv.simulate(model, **{"n": 10, "horizon": 1, "steps": 2, **options})


@pytest.mark.filterwarnings("ignore:the step")
def test_heun_takes_a_tabulated_force_exactly_and_never_at_the_horizon():
    model = mv.Model(lambda t, x, mu: 0 * x + [1, -2, 4, 0][int(4 * t)], 0.0, mv.Dirac())
    assert mv.simulate(model, 2, horizon=1, steps=4, scheme="heun")[0, 0] == 0.75
