import re
from dataclasses import replace
from pathlib import Path

import naive
import numpy as np
import pytest
from scipy import integrate, stats

import mvdensity as mv
from mvdensity import Measure
from mvdensity.core import closed_forms
from mvdensity.core.domains import LINE
from mvdensity.reference.coefficients import Problem
from mvdensity.reference.solver import reference_with_error
from mvdensity.reference.start import start

X = np.linspace(-9, 9, 9001)
SIGMA = 0.2**0.5


@pytest.mark.parametrize("t", [0.3, 1.0])
@pytest.mark.parametrize("x", [-1.0, 0.0, 0.4, 1.7])
def test_burgers_closed_form_against_quadrature(t, x):
    def cdf(x):
        def part(slope, *limits):
            return integrate.quad(
                lambda y: np.exp(-((x - y) ** 2 / (2 * t) + slope * y) / SIGMA**2),
                *limits,
                epsabs=0,
                epsrel=1e-13,
            )[0]

        return 1 / (1 + part(0, -10, 0) / part(1, 0, 10))

    at = np.array([x])
    assert closed_forms.burgers_cdf(t, at, SIGMA)[0] == pytest.approx(cdf(x), rel=1e-10)
    slope = (cdf(x + 1e-4) - cdf(x - 1e-4)) / 2e-4
    assert closed_forms.burgers_density(t, at, SIGMA)[0] == pytest.approx(slope, rel=1e-5)


def test_burgers_closed_form_far_in_the_tails():
    x = np.array([-1e200, -1e4, -30, -10, 11, 30, 1e4, 1e200])
    density = mv.reference_density(mv.models.burgers(), x, horizon=1)
    assert ((density >= 0) & (density < 1e-100)).all()
    assert density[3] == pytest.approx(density[4], rel=1e-9, abs=0) != 0  # symmetric about 1/2
    np.testing.assert_allclose(closed_forms.burgers_cdf(1, x, SIGMA), x > 0, atol=1e-100)


@pytest.mark.parametrize(
    ("model", "horizon"),
    [
        (mv.models.linear(), 1),
        (mv.models.linear(rate=3, initial=mv.Dirac(-2)), 4),
        (mv.models.linear(rate=-0.5, diffusion=0.3, initial=mv.Normal(1, 0.01)), 1),
        (mv.models.burgers(), 1),
        (mv.models.burgers(diffusion=0.2, initial=mv.Dirac(1)), 2),
        (mv.models.burgers(), 1e-4),
    ],
)
def test_solver_finds_a_withheld_closed_form(model, horizon):
    found, estimated = reference_with_error(replace(model), X, horizon)
    exact = mv.reference_density(model, X, horizon=horizon)
    assert 0 < np.abs(found - exact).max() <= estimated <= 1e-5 * exact.max()


@pytest.mark.parametrize(
    ("model", "expected", "accuracy"),
    [
        (mv.models.double_layer(), (0.32108, 0, 1.79828), 2e-5),
        (mv.models.double_layer(initial=mv.Dirac()), (0.58172, 0, 0.63321), 2e-5),
        (mv.models.double_layer_tent(), (0.6371, 0.5465, 1.6826), 5e-4),
        (mv.models.double_layer_tent(initial=mv.Dirac()), (1.0082, 0.8839, 0.3038), 5e-4),
    ],
)
def test_limit_laws_found_by_another_method(model, expected, accuracy):
    """The values come from pushing the Euler transition density forward, extrapolated in h."""
    density = mv.reference_density(model, X, horizon=1)
    mean = np.trapezoid(X * density, X)
    found = density.max(), mean, np.trapezoid((X - mean) ** 2 * density, X)
    assert found == pytest.approx(expected, abs=accuracy)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (
            mv.Model(lambda t, x, mu: 0.1 * x, lambda t, x, mu: 0.4 * x, mv.Dirac(1)),
            stats.lognorm(0.4, scale=np.exp(0.1 - 0.08)).pdf(X),
        ),
        (
            mv.Model(lambda t, x, mu: 0 * x, [[0.6, 0.8]], mv.Density(np.ones_like, -1, 2)),
            (stats.norm.cdf(X + 1) - stats.norm.cdf(X - 2)) / 3,
        ),
        (
            mv.Model(lambda t, x, mu: 0 * x + 2 * t, lambda t, x, mu: 1 + t, mv.Dirac()),
            stats.norm(1, (7 / 3) ** 0.5).pdf(X),
        ),
        (
            mv.Model(
                lambda t, x, mu: mu.pairwise(lambda x, y: y - x, x), 1, mv.Normal(0, 0.5**0.5)
            ),
            stats.norm(0, 0.5**0.5).pdf(X),
        ),
    ],
)
def test_solver_on_other_equations(model, exact):
    naive.assert_close(mv.reference_density(model, X, horizon=1), exact, 1e-5)


HALF_LINE, STATIONARY = mv.Interval(0, np.inf), mv.Normal(0, 0.5**0.5)
LAPLACE = mv.Density(lambda x: np.exp(-2 * abs(x)), -12, 12)


def forced(force):
    """The mean moves by the force's integral, and the shape stays."""
    return mv.Model(lambda t, x, mu: force(t) + mu.mean() - x, 1.0, STATIONARY)


def geometric(drift, noise, domain=HALF_LINE):
    return mv.Model(drift, lambda t, x, mu: noise * x, mv.Dirac(1), domain)


def cir(noise):
    model = mv.Model(
        lambda t, x, mu: mu.mean() - x, lambda t, x, mu: noise * np.sqrt(x), mv.Dirac(1), HALF_LINE
    )
    scale = noise**2 * (1 - np.exp(-1)) / 4
    return model, 1, stats.ncx2(4 / noise**2, np.exp(-1) / scale, scale=scale)


def shifted(mean):
    return stats.norm(mean, 0.5**0.5)


HARD = {
    "box pulse": (forced(lambda t: 100 * (7.213 < t < 7.223)), 20, shifted(1)),
    "normal pulse": (
        forced(lambda t: np.exp(-(((t - 6.03) / 0.01) ** 2) / 2) / 0.01),
        20,
        shifted((2 * np.pi) ** 0.5),
    ),
    "periodic force": (forced(lambda t: np.cos(2 * np.pi * t)), 8.25, shifted(0.5 / np.pi)),
    "geometric": (
        geometric(lambda t, x, mu: 0 * x, 1.5),
        1,
        stats.lognorm(1.5, scale=np.exp(-1.125)),
    ),
    "geometric, no domain": (
        geometric(lambda t, x, mu: 0 * x, 0.7, None),
        1,
        stats.lognorm(0.7, scale=np.exp(-0.245)),
    ),
    "logistic": (
        geometric(lambda t, x, mu: x * (1 - mu.mean() / 2), 0.3),
        10,
        stats.lognorm(0.9**0.5, scale=2 / (1 + np.exp(-10)) * np.exp(-0.45)),
    ),
    "Cox-Ingersoll-Ross": cir(0.8),
    "the same, steep at 0": cir(1.35),
    "the same, no domain": (
        mv.Model(
            lambda t, x, mu: 1 + mu.mean() - 2 * x, lambda t, x, mu: np.sqrt(x.clip(0)), mv.Dirac(1)
        ),
        15,
        stats.gamma(4, scale=0.25),
    ),
    "the same, from the wall": (
        mv.Model(lambda t, x, mu: 1 - x, lambda t, x, mu: np.sqrt(x), mv.Dirac(), HALF_LINE),
        1,
        stats.gamma(2, scale=(1 - np.exp(-1)) / 2),
    ),
    "Wright-Fisher": (
        mv.Model(
            lambda t, x, mu: 0.7 - 1.5 * x,
            lambda t, x, mu: np.sqrt(x * (1 - x)),
            mv.Dirac(0.5),
            mv.Interval(0, 1),
        ),
        12,
        stats.beta(1.4, 1.6),
    ),
    "runaway mean": (
        mv.Model(lambda t, x, mu: 1.5 * mu.mean() - x, 1.0, mv.Normal(1e-4, 0.5**0.5)),
        20,
        shifted(1e-4 * np.exp(10)),
    ),
    "a narrow law that travels": (
        mv.Model(lambda t, x, mu: 0 * x + 8, 0.002, mv.Dirac(-4)),
        1,
        stats.norm(4, 0.002),
    ),
    "a jump": (
        mv.Model(lambda t, x, mu: -np.sign(x - 0.3), 1.0, mv.Dirac()),
        40,
        stats.laplace(0.3, 0.5),
    ),
    "heavy tails": (
        mv.Model(lambda t, x, mu: -x, lambda t, x, mu: np.sqrt(1 + x**2), mv.Dirac()),
        20,
        stats.t(3, scale=3**-0.5),
    ),
    "no noise": (
        mv.Model(lambda t, x, mu: mu.mean() - x, 0.0, mv.Normal(1, 1)),
        2,
        stats.norm(1, np.exp(-2)),
    ),
    "a repelling drift": (
        mv.Model(lambda t, x, mu: 2 * x, 0.0, mv.Normal(0, 0.01)),
        2.5,
        stats.norm(0, 0.01 * np.exp(5)),
    ),
    "a switch in the mean": (  # at t = ln 2
        mv.Model(lambda t, x, mu: np.where(mu.mean() < 0.5, 1, 3) - x, 1.0, STATIONARY),
        1,
        shifted(3 - 5 / np.e),
    ),
    "a stop in the mean": (
        mv.Model(lambda t, x, mu: 0 * x + 5 * (mu.mean() < 1.3), 0.3, mv.Dirac()),
        1,
        stats.norm(1.3, 0.3),
    ),
    "a pulse in the mean": (
        mv.Model(
            lambda t, x, mu: 0 * x + 1,
            lambda t, x, mu: 3.0 if 0.613 < mu.mean()[0] < 0.6135 else 1.0,
            mv.Normal(),
        ),
        1,
        stats.norm(1, 2.004**0.5),
    ),
    "the mean of a step": (  # P(X > ½) = ½ at the fixed point
        mv.Model(lambda t, x, mu: mu.mean(lambda y: y > 0.5) - x, 1.0, mv.Normal()),
        30,
        shifted(0.5),
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_solver_on_hard_equations(name):
    model, horizon, law = HARD[name]
    naive.assert_close(mv.reference_density(model, X, horizon=horizon), law.pdf(X), 1e-5)


@pytest.mark.slow
def test_a_jump_that_travels():
    model = mv.Model(lambda t, x, mu: 1 - np.sign(x - mu.mean()), 1.0, LAPLACE)
    found = mv.reference_density(model, X, horizon=1, tolerance=1e-3)
    naive.assert_close(found, np.exp(-2 * abs(X - 1)), 1e-3)


@pytest.mark.parametrize("place", [0.29, -0.7])
def test_a_bump_in_the_drift_that_the_first_nodes_miss(place):
    """Its potential is a step, of a fiftieth of the law's deviation."""
    bump, height = stats.norm(place, 0.004), 0.2 / 0.004 / (2 * np.pi) ** 0.5

    def drift(t, x, mu):
        return height * np.exp(-(((x - place) / 0.004) ** 2) / 2) - x

    exact = np.exp(0.4 * bump.cdf(X) - X**2)
    found = mv.reference_density(mv.Model(drift, 1.0, STATIONARY), X, horizon=10, tolerance=1e-2)
    naive.assert_close(found, exact / np.trapezoid(exact, X), 1e-2)


def test_an_error_that_no_step_shows_but_that_grows():
    model = mv.Model(lambda t, x, mu: 2 * mu.mean() - x, 1.0, mv.Normal(1e-5, 0.5**0.5))
    found = mv.reference_density(model, X, horizon=12, tolerance=1e-3)
    naive.assert_close(found, shifted(1e-5 * np.exp(12)).pdf(X), 1e-3)


def test_a_finer_run_starts_with_more_of_the_tail():
    """Otherwise all runs would agree on a wrong E exp(4X)."""
    errors = []
    for accuracy in (1e-6, 1e-9):
        x, masses = start(Problem(mv.models.double_layer(), LINE, 1), accuracy)[1].atoms(10)
        errors.append(abs(masses @ np.exp(4 * x - 8) - 1))
    assert errors[1] < errors[0] / 10


def test_a_heavy_tail_is_resolved_as_far_as_it_moves_the_variance():
    model, x = geometric(lambda t, x, mu: 0 * x, 1.2), np.geomspace(1e-4, 1e5, 20001)
    found = mv.reference_density(model, x, horizon=1, tolerance=1e-2)
    assert np.trapezoid(x**2 * found, x) == pytest.approx(np.exp(1.44), rel=1e-4)


@pytest.mark.slow
def test_runs_that_break_a_symmetry_are_refused_though_they_may_end_alike():
    """Desai-Zwanzig: the law stays even, but that state is unstable."""
    model = mv.Model(lambda t, x, mu: mu.mean() - x**3, 0.5, mv.Normal())
    with pytest.raises(ValueError, match=r"part ways.*unstable"):
        mv.reference_density(model, X, horizon=120, tolerance=1e-3)
    tilted = replace(model, initial=mv.Normal(1e-4))
    assert mv.reference_density(tilted, X, horizon=120, tolerance=1e-3) @ X > 0


def test_runs_that_agree_prove_no_more_than_their_own_accuracy():
    flat = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Density(np.ones_like, 0, 1), mv.Interval(0, 1))
    found, estimated = reference_with_error(flat, [0.3], 1, 1e-3)
    assert abs(found - 1) < 1e-9 and 1e-5 < estimated < 1e-3


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x, mu: mu.convolve(lambda z: z >= 0, x),
        lambda t, x, mu: mu.pairwise(lambda x, y: x >= y, x),
    ],
)
@pytest.mark.slow
def test_burgers_through_an_interaction_that_jumps(drift):
    exact = mv.reference_density(mv.models.burgers(), X, horizon=1)
    naive.assert_close(
        mv.reference_density(mv.Model(drift, SIGMA, mv.Dirac()), X, horizon=1), exact, 1e-5
    )


def test_the_cdf_on_a_circle_counts_from_its_lower_end():
    """The drift cancels the diffusion for p ∝ exp(cos x) only if it is given the right F."""
    circle, law = mv.Circle(-np.pi, np.pi), stats.vonmises(1)
    model = mv.Model(
        lambda t, x, mu: mu.cdf(x) - law.cdf(x) - np.sin(x) / 2,
        1.0,
        mv.Density(law.pdf, 0, 2 * np.pi),
        circle,
    )
    naive.assert_close(mv.reference_density(model, X, horizon=1), law.pdf(X), 1e-5)


def test_the_root_of_a_convolution_of_a_positive_function(rng):
    """From a normal law, d Var/dt = E σ² = 1/√(1 + 4 Var)."""
    model = mv.Model(
        lambda t, x, mu: 0 * x,
        lambda t, x, mu: np.sqrt(mu.convolve(lambda z: np.exp(-(z**2)), x)),
        mv.Normal(),
    )
    variance = np.trapezoid(X**2 * mv.reference_density(model, X, horizon=0.01), X)
    assert variance == pytest.approx(1 + 0.01 / 5**0.5, abs=3e-5)
    cloud = Measure(rng.standard_normal((500, 1)))
    assert cloud.convolve(lambda z: np.exp(-(z**2)), np.linspace(-30, 30, 500)).min() >= 0


def test_an_unbounded_density_is_given_away_from_its_wall():
    model, horizon, law = cir(2)
    x = np.linspace(0, 8, 161)
    naive.assert_close(mv.reference_density(model, x[1:], horizon=horizon), law.pdf(x[1:]), 1e-5)
    with pytest.raises(ValueError, match=r"unbounded at the wall x = 0.*power -0\.50"):
        mv.reference_density(model, x, horizon=horizon)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_the_tolerance_is_kept(tolerance):
    model = mv.models.linear(initial=mv.Dirac(1))
    found, estimated = reference_with_error(replace(model), X, 1, tolerance)
    exact = mv.reference_density(model, X, horizon=1)
    assert abs(found - exact).max() <= estimated <= tolerance * exact.max()


def test_a_tolerance_that_no_run_could_prove_is_refused_before_any_run():
    flat = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Density(np.ones_like, 0, 1), mv.Interval(0, 1))
    assert mv.reference_density(flat, [0.3], horizon=1, tolerance=2e-10) == pytest.approx(1)
    unused = replace(flat, drift=lambda t, x, mu: pytest.fail("the drift was evaluated"))
    with pytest.raises(ValueError, match=r"no tolerance under 1\.2e-10"):
        mv.reference_density(unused, [0.3], horizon=1, tolerance=1e-10)
    assert mv.reference_density(mv.models.linear(), [3], horizon=1, tolerance=1e-15) > 0


def test_a_refusal_names_the_place_and_a_tolerance_that_does(monkeypatch):
    monkeypatch.setattr("mvdensity.reference.evolution.MAX_WORK", 3.5e6)
    model = mv.Model(lambda t, x, mu: -np.sign(x - 0.3), 1.0, mv.Normal())
    with pytest.raises(ValueError, match=r"jump near x = 0\.[23]") as caught:
        mv.reference_density(model, X, horizon=1, tolerance=1e-7)
    offered = float(re.search(r"tolerance=(\S+)", str(caught.value))[1])
    mv.reference_density(model, X, horizon=1, tolerance=offered)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"drift": lambda t, x, mu: 3 * (np.median(x) - x)}, "the drift mixes its rows.*mu.mean"),
        ({"drift": lambda t, x, mu: (t > 0.5) * x.mean() - x}, "the drift mixes its rows"),
        ({"diffusion": lambda t, x, mu: 1 + x.std()}, "the diffusion mixes its rows"),
        pytest.param({"drift": lambda t, x, mu: x**3}, "escapes|blows up", marks=pytest.mark.slow),
        ({"drift": lambda t, x, mu: np.sqrt(x)}, "drift is not finite.*domain"),
        ({"drift": lambda t, x, mu: x + np.log(mu.mean(np.zeros_like))}, "not finite.*at any x"),
        ({"diffusion": 0.0}, "not 0 at a Dirac"),
        ({"initial": lambda rng, n: rng.random((n, 1))}, "Density"),
        ({"initial": mv.Dirac([0, 0])}, "dimension"),
    ],
)
def test_solver_refuses(parts, message):
    with pytest.raises(ValueError, match=message):
        mv.reference_density(replace(mv.models.linear(initial=mv.Dirac()), **parts), X, horizon=1)


def test_one_file_alone_tells_the_kinds_of_domain_apart():
    folder = Path(mv.__file__).parent
    paths = [*folder.glob("reference/*.py"), *folder.glob("band/*.py")]
    kinds = re.compile(r"\b(Circle|Interval|_circles)\b")
    assert [path.name for path in paths if kinds.search(path.read_text())] == ["boundary.py"]


@pytest.mark.parametrize(
    ("parent", "ends"),
    [(mv.Interval, (0, 1)), (mv.Interval, (-np.inf, np.inf)), (mv.Circle, (0, 1))],
)
def test_a_kind_of_domain_that_the_solver_does_not_know_is_refused(parent, ends):
    class Sticky(parent):
        pass

    model = mv.Model(lambda t, x, mu: -x, 1.0, mv.Dirac(0.5), Sticky(*ends))
    with pytest.raises(ValueError, match="does not know what a domain of the kind Sticky does"):
        mv.reference_density(model, [0.5], horizon=1)
    known = model.with_exact_density(lambda t, x: np.ones(len(x)))
    assert mv.reference_density(known, [0.5], horizon=1) == 1
