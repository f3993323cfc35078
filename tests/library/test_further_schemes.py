"""Milstein's scheme and the split-step scheme, and the declared orders of all schemes."""

import numpy as np
import pytest
from project import ROOT
from scipy import linalg, optimize, stats

import mvdensity as mv
from mvdensity.stepping.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("error")


def still(t, x, mu):
    return 0 * x


def run(model, n, steps, scheme, seed=0, horizon=1):
    return mv.simulate(
        model, n, horizon=horizon, steps=steps, seed=seed, scheme=scheme, noise="coupled"
    )


def path_at_one(n, m, seed):
    return run(mv.Model(still, 1.0, mv.Dirac([0] * m)), n, 1, "euler", seed)


def slope(coarse, fine, ratio):
    return np.log(coarse / fine) / np.log(ratio)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_declared_strong_order(scheme, seed):
    """Against the exact path of dX = −X dt / 4 + X dW / 2. Each error is good to 2%."""
    model = mv.Model(lambda t, x, mu: -x / 4, lambda t, x, mu: x / 2, mv.Dirac(1))
    exact = np.exp(path_at_one(5000, 1, seed) / 2 - 3 / 8)
    errors = [abs(run(model, 5000, steps, scheme, seed) - exact).mean() for steps in (16, 256)]
    assert slope(*errors, 16) == pytest.approx(SCHEMES[scheme].strong_order, abs=0.06)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("is_additive", [False, True])
def test_the_declared_weak_orders(scheme, is_additive, seed):
    """The mean and the variance for the drift m/2 − X. Stratified noise moves a slope by 0.03."""
    model = mv.Model(
        lambda t, x, mu: mu.mean() / 2 - x,
        1.0 if is_additive else lambda t, x, mu: 0 * x + mu.mean(),
        mv.Dirac(1),
    )
    variance = (1 - np.exp(-2)) / 2 if is_additive else np.exp(-1) - np.exp(-2)
    declared = SCHEMES[scheme].additive_weak_order if is_additive else SCHEMES[scheme].weak_order
    errors = []
    n, counts = (2**19, (4, 16)) if declared == 2 else (2**15, (10, 40))
    for steps in counts:
        with pytest.MonkeyPatch.context() as patch:  # these steps are long on purpose
            patch.setattr("mvdensity.diagnostics.step_size.warn", lambda *_, **__: None)
            options = {"scheme": scheme, "noise": "stratified", "seed": seed}
            x = mv.simulate(model, n, horizon=1, steps=steps, **options)
        errors.append(abs(x.mean() - np.exp(-0.5)) + abs(x.var() - variance))
    assert slope(*errors, 4) == pytest.approx(declared, abs=0.2)


def test_the_manuals_table_has_the_declared_orders():
    page = (ROOT / "docs/choosing.md").read_text(encoding="utf-8")
    for name, scheme in SCHEMES.items():
        orders = scheme.strong_order, scheme.weak_order, scheme.additive_weak_order
        assert '| `"{}"` | {} | {} | {} |'.format(name, *orders) in page


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_strong_order_is_one_for_a_constant_noise(scheme, seed):
    model = mv.Model(lambda t, x, mu: mu.mean() / 2 - np.sin(x), 1.0, mv.Normal())
    options = {"n": 500, "steps": [16, 32, 64], "repeats": 4, "seed": seed}
    study = mv.convergence(model, horizon=1, scheme=scheme, **options)
    assert study.orders["strong"].order == pytest.approx(1, abs=0.12)


def test_milsteins_error_has_the_known_size(seed):
    """dX = −X m dt + X dW / 2, with the limit's m = 1 / (1 + t): about 0.23 h."""
    model = mv.Model(lambda t, x, mu: -x * mu.mean(), lambda t, x, mu: x / 2, mv.Dirac(1))
    study = mv.convergence(model, horizon=1, n=4096, steps=[32, 64], scheme="milstein", seed=seed)
    assert study.to_frame().error[0] == pytest.approx(0.23 / 64, rel=0.1)


A, B = np.array([[0.3, 0.2], [0.2, 0.3]]), np.array([[0.1, -0.4], [-0.4, 0.1]])  # AB = BA


def linear_noise(first, second):
    return lambda t, x, mu: np.stack([x @ first.T, x @ second.T], axis=2)


@pytest.mark.parametrize(
    ("drift", "diffusion", "start", "exact"),
    [
        (  # diagonal, and not linear
            lambda t, x, mu: x / 2,
            lambda t, x, mu: np.sqrt(1 + x**2),
            [0, 0],
            np.sinh,
        ),
        (  # two noises on one coordinate
            lambda t, x, mu: x * 0.25 / 2,
            lambda t, x, mu: np.sqrt(1 + x[..., None] ** 2) * [0.3, 0.4],
            [0],
            lambda w: np.sinh(w @ [[0.3], [0.4]]),
        ),
        (
            still,
            linear_noise(A, B),
            [1, 2],
            lambda w: linalg.expm(np.tensordot(w, [A, B], 1) - (A @ A + B @ B) / 2) @ [1, 2],
        ),
    ],
)
def test_milstein_has_order_one_for_commutative_noise(drift, diffusion, start, exact, seed):
    model, truth = mv.Model(drift, diffusion, mv.Dirac(start)), exact(path_at_one(2000, 2, seed))
    errors = [abs(run(model, 2000, k, "milstein", seed) - truth).mean() for k in (32, 256)]
    assert slope(*errors, 8) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("n", [3, 500])
@pytest.mark.parametrize(
    "diffusion",
    [
        linear_noise(A, np.diag([0.1, 0.5])),
        lambda t, x, mu: 1 + 0.1 * np.sin(x[:, ::-1]),  # diagonal, but each on the other coordinate
        lambda t, x, mu: np.column_stack([1e-9 * np.cos(x[:, 1]), 1 + x[:, 1] ** 2 / 9]),
        lambda t, x, mu: 1 + (t > 0.5) * np.sin(x[:, ::-1]) / 9,
    ],
)
def test_milstein_refuses_other_noise(diffusion, n):
    with pytest.raises(ValueError, match="needs commutative noise"):
        run(mv.Model(still, diffusion, mv.Dirac([1, 2])), n, 16, "milstein")


def of_one_coordinate(size):
    return lambda t, x, mu: size(x, mu)[..., None] * [0.3, 0.4]


@pytest.mark.parametrize(
    "diffusion",
    [
        of_one_coordinate(lambda x, mu: 1 + abs(x % 0.05 - 0.025) * 4),  # kinks
        of_one_coordinate(lambda x, mu: np.sin(x) ** 2 + np.cos(x) ** 2),  # rounding error alone
        of_one_coordinate(lambda x, mu: 1 + mu.convolve(lambda z: np.exp(-(z**2)), x)),
        of_one_coordinate(lambda x, mu: 1 + np.sin(3000 * x) / 4),  # the error of the difference
    ],
)
def test_milstein_does_not_refuse_commutative_noise(diffusion, seed):
    with pytest.MonkeyPatch.context() as patch:  # the ripples are far finer than a step
        patch.setattr("mvdensity.diagnostics.step_size.warn", lambda *_, **__: None)
        end = run(mv.Model(still, diffusion, mv.Normal()), 600, 50, "milstein", seed)
    assert abs(end.mean()) < 4.5 * stats.sem(end)  # a martingale


def test_a_particle_beside_a_kink_does_not_make_milstein_refuse():
    """Its differences along the two noises reach over the kink by unlike shares."""
    start = np.array([1e-5, *range(1, 9)])
    model = mv.Model(still, of_one_coordinate(lambda x, mu: 1 + abs(x)), lambda rng, n: start)
    assert np.isfinite(run(model, 9, 1, "milstein")).all()


def test_milstein_is_euler_where_the_noise_does_not_depend_on_x(seed):
    for diffusion in (np.array([[1, 2.0, 3]]), lambda t, x, mu: 0 * x + mu.mean()):
        model = mv.Model(lambda t, x, mu: -x, diffusion, mv.Dirac(1))
        ends = [run(model, 50, 20, scheme, seed) for scheme in ("euler", "milstein")]
        np.testing.assert_allclose(*ends, atol=1e-12)


@pytest.mark.parametrize("scheme", ["milstein", "split_step"])
def test_they_keep_the_law_at_a_wall_and_on_a_circle(scheme, seed):
    """Without a drift, the stationary density is proportional to 1 / σ²."""
    x = np.linspace(0, 1, 2001)
    for domain, sigma in [
        (mv.Interval(0, 1), lambda x: 0.5 + x / 2),
        (mv.Circle(0, 1), lambda x: 0.5 + np.sin(2 * np.pi * x) / 8),
    ]:
        start = mv.Density(lambda x, sigma=sigma: sigma(x) ** -2, 0, 1)
        model = mv.Model(still, lambda t, x, mu, sigma=sigma: sigma(x), start, domain)
        end = run(model, 10_000, 50, scheme, seed, horizon=0.5)
        mean = np.average(x, weights=sigma(x) ** -2)
        assert end.mean() == pytest.approx(mean, abs=4.5 * 0.003 + 0.005)  # and the step's bias


@pytest.mark.parametrize(
    ("drift", "start"),
    [
        (lambda x: x - x**3, 30.0),
        (lambda x: -(x**3), 1e12),
        (lambda x: -(x**7), -50.0),
        (lambda x: -np.sinh(x), 80.0),
        (lambda x: -1e4 * np.arctan(x), 40.0),  # plain Newton's method overshoots for ever
        (lambda x: 1 - 50 * np.sqrt(x), 0.3),  # and here to where the drift is NaN
        (lambda x: -1e18 * x**3, 3e-8),
    ],
)
def test_split_step_solves_its_equation(drift, start):
    found = run(
        mv.Model(lambda t, x, mu: drift(x), 0.0, mv.Dirac(start)), 2, 1, "split_step", 0, 0.1
    )
    root = optimize.brentq(lambda y: y - start - 0.1 * drift(y), 0, start, xtol=1e-300, maxiter=999)
    assert found[0, 0] == pytest.approx(root, rel=1e-7)


def test_split_step_holds_the_measure_fixed_in_a_stiff_system_of_unlike_units(rng):
    units = np.array([1e3, 1e-9])
    matrix = np.array([[-500.0, 300], [-300, -2]]) * units[:, None] / units
    start = rng.standard_normal((40, 2)) * units
    model = mv.Model(lambda t, x, mu: x @ matrix.T + mu.mean(), 0.0, lambda rng, n: start)
    exact = np.linalg.solve(np.eye(2) - matrix, (start + start.mean(axis=0)).T).T
    np.testing.assert_allclose(run(model, 40, 1, "split_step") / units, exact / units, atol=1e-9)


def test_split_step_converges_where_euler_blows_up(seed):
    """Curie-Weiss; its stationary E X² is 0.893465, from quadrature of the Gibbs law."""
    far = mv.Model(lambda t, x, mu: x - x * x * x + mu.mean() / 4, 1.0, mv.Normal(0, 1e4))
    with pytest.raises(FloatingPointError, match="split_step"):
        run(far, 100, 400, "euler", seed, horizon=8)
    squares = run(far, 3000, 400, "split_step", seed, horizon=8) ** 2
    assert abs(squares.mean() - 0.893465) < 4.5 * stats.sem(squares) + 0.03  # and the step's bias


@pytest.mark.parametrize("diffusion", [0.0, 1.0])
@pytest.mark.parametrize("initial", [mv.Dirac(), mv.Normal()])
@pytest.mark.parametrize("name", mv.models.__all__)
def test_split_step_bears_the_error_of_the_fast_sums(name, initial, diffusion, seed):
    model = getattr(mv.models, name)(initial=initial, diffusion=diffusion)
    ends = [run(model, 3000, 10, scheme, seed, horizon=0.1) for scheme in ("euler", "split_step")]
    assert abs(ends[0] - ends[1]).mean() < 0.02  # the schemes differ by about h


@pytest.mark.parametrize("d", [1, 2, 3])
def test_split_step_refuses_a_root_that_would_make_a_repelling_point_attract(d):
    well = mv.Model(lambda t, x, mu: 10 * (x - x**3), 0.0, mv.Dirac([0.05] * d))
    with pytest.raises(FloatingPointError, match=r"pushes outwards from .* at the rate 9\.9"):
        run(well, 2, 4, "split_step")
    np.testing.assert_allclose(run(well, 2, 40, "split_step"), 1, atol=1e-3)


def test_a_stair_of_the_distribution_function_is_not_taken_for_such_a_point():
    """The second particle lies within the first one's forward difference."""
    start = np.array([1, 1 + 1e-9, *np.linspace(2, 9, 998)])
    model = mv.Model(lambda t, x, mu: mu.cdf(x) - 0.001, 0.0, lambda rng, n: start)
    assert run(model, 1000, 1, "split_step", horizon=0.1)[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("drift", "start"),
    [(lambda x: x**2, 5.0), (lambda x: -np.sign(x), 0.01), (np.log, -1.0), (lambda x: 10 * x, 1.0)],
)
@pytest.mark.parametrize("d", [1, 2])
def test_split_step_says_so_if_there_is_no_solution(drift, start, d):
    model = mv.Model(lambda t, x, mu: drift(x), 0.0, mv.Dirac([start] * d))
    with pytest.raises(FloatingPointError, match="split_step' did not converge"):
        run(model, 3, 1, "split_step", horizon=0.1)
