"""The warnings of a step that is too long, and the tamed scheme."""

import re
import warnings
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.diagnostics.step_size import StepSizeWarning, StepWatch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CIRCLE, HALF_LINE = mv.Circle(-np.pi, np.pi), mv.Interval(0, np.inf)


def model(drift, diffusion=1.0, initial=None, domain=None):
    return mv.Model(lambda t, x, mu: drift(x), diffusion, initial or mv.Normal(), domain)


def oscillator(omega, friction):
    matrix = np.array([[0, -(omega**2)], [1, -friction]])
    return model(lambda x: x @ matrix, [[0], [1]], mv.Normal([0, 0], 1))


def advised(model, n, **run):
    with pytest.warns(StepSizeWarning) as caught:
        mv.simulate(model, n, **run)
    assert len(caught) == 1
    return int(re.search(r"about (\d+) steps", str(caught[0].message))[1])


@pytest.mark.parametrize(
    ("model", "run", "deviation"),
    [
        (model(lambda x: -210 * x), {}, 420**-0.5),
        (model(lambda x: -80 * x), {}, 160**-0.5),  # stable, but 29% too wide
        (model(lambda x: -53 * x), {}, 106**-0.5),
        (model(lambda x: -210 * x), {"scheme": "tamed"}, 420**-0.5),
        (model(lambda x: -150 * x), {"scheme": "heun"}, 300**-0.5),  # stable, but 45% too narrow
        (model(lambda x: -80 * x), {"noise": "stratified"}, 160**-0.5),
        (oscillator(5, 0.1), {"horizon": 100, "steps": 1000, "scheme": "heun"}, 5**0.5),
        (mv.models.linear(), {"horizon": 500}, 0.5**0.5),
        (
            model(lambda x: x * [-1, -210], np.diag([1e3, 1e-3]), mv.Dirac([0, 0])),
            {},
            1e-3 / 420**0.5,
        ),
        (oscillator(5, 1), {"horizon": 10, "steps": 400}, 0.5**0.5),  # each step is accurate
        (model(lambda x: -200 * np.sin(x), domain=CIRCLE), {}, 0.05),
        (model(lambda x: 0 * x + 100), {"scheme": "tamed"}, 2**0.5),
    ],
)
def test_a_long_step_is_announced_with_steps_that_do(model, run, deviation, seed):
    run = {"horizon": 1, "steps": 100, "seed": seed} | run
    x = mv.simulate(model, 2000, **run | {"steps": advised(model, 2000, **run)})
    assert x[:, -1].std() == pytest.approx(deviation, rel=0.04 + 4.5 / 4000**0.5)


@pytest.mark.parametrize(
    ("model", "run", "deviation"),
    [
        (model(lambda x: -60 * x), {"horizon": 1, "steps": 100}, 120**-0.5),
        (oscillator(5, 1), {"horizon": 10, "steps": 400}, 0.5**0.5),
    ],
)
def test_heun_is_not_warned_of_steps_that_only_euler_cannot_take(model, run, deviation, seed):
    x = mv.simulate(model, 2000, scheme="heun", seed=seed, **run)
    assert x[:, -1].std() == pytest.approx(deviation, rel=0.06 + 4.5 / 4000**0.5)


def noisy_root(rate, start):
    """The mean stays at the start."""
    return mv.Model(
        lambda t, x, mu: rate * (start - x), lambda t, x, mu: np.sqrt(x), mv.Dirac(start), HALF_LINE
    )


@pytest.mark.parametrize(
    ("model", "run", "cause"),
    [
        (model(lambda x: 70 * np.sin(x), 1.0, mv.Normal(np.pi, 0.1), CIRCLE), {}, "rate of change"),
        (
            mv.Model(lambda t, x, mu: 0 * x + mu.mean(), 1.0, mv.Normal(1, 1)),
            {"horizon": 10, "steps": 50},
            "adds up",
        ),
        (
            mv.Model(lambda t, x, mu: 0 * x + mu.mean()[::-1] * [1, -1], 0.1, mv.Dirac([1, 0])),
            {"horizon": 20, "steps": 200},
            "adds up",
        ),
        (
            model(lambda x: 0 * x + 2 * np.pi, 0.1, mv.Dirac(), CIRCLE),
            {"horizon": 10, "steps": 1000, "scheme": "tamed"},
            "holds back 6%",
        ),
        (
            mv.Model(lambda t, x, mu: 0 * x + 200 * (t < 0.3), 1.0, mv.Dirac()),
            {"scheme": "tamed"},
            "holds back 67%",
        ),
        (model(lambda x: 0 * x, lambda t, x, mu: 6 * x, mv.Dirac(1)), {}, "noise changes"),
        (  # a tight cloud, whose phase ends up 0.67 off
            model(lambda x: x[:, ::-1] * [1, -1], 0.001, mv.Normal([1, 0], 0.02)),
            {"horizon": 100, "steps": 500, "scheme": "heun"},
            "adds up",
        ),
        (mv.Model(lambda t, x, mu: -x * (1 + 99 * (t > 0.6)), 1.0, mv.Normal()), {}, "change is 1"),
        (mv.Model(lambda t, x, mu: -x * (1 + 150 * (t > 0.97)), 1.0, mv.Normal()), {}, "adds up"),
        (model(lambda x: -3 * x), {"steps": 2}, "adds up"),
        (model(lambda x: -x), {"horizon": 20, "steps": 25}, "rate of change is 0.8"),
        (
            model(lambda x: 0 * x - 2, 1.0, mv.Dirac(0.2), mv.Interval(0, 1)),
            {"horizon": 100},
            "wall to wall",
        ),
        (  # mirrored back and forth between 0.2 and 0.3, where the law lies on the wall at 1
            model(lambda x: 0 * x + 150, 0.001, mv.Dirac(0.2), mv.Interval(0, 1)),
            {},
            "wall to wall",
        ),
        (model(lambda x: 0 * x - 290, 0.1, mv.Dirac(1.9), mv.Interval(0, 2)), {}, "wall to wall"),
    ],
)
def test_a_wrong_law_is_announced_by_its_cause(model, run, cause, seed):
    with pytest.warns(StepSizeWarning, match=cause):
        mv.simulate(model, 1000, **{"horizon": 1, "steps": 100, "seed": seed} | run)


def fitzhugh_nagumo(x):
    v, w = x.T
    return np.column_stack([v - v**3 / 3 - w + 0.5, 0.08 * (v + 0.7 - 0.8 * w)])


@pytest.mark.parametrize(
    ("model", "run"),
    [
        (oscillator(1, 1), {"horizon": 100, "steps": 2000}),
        (oscillator(0, 1), {"horizon": 2, "steps": 10}),  # the position has no noise
        (
            model(fitzhugh_nagumo, [[0.3], [0]], mv.Normal([0, 0], 1)),
            {"horizon": 100, "steps": 1000},
        ),
        (mv.Model(lambda t, x, mu: 0 * x + np.sin(19 * t), 0.01, mv.Dirac()), {}),
        (
            model(lambda x: -(x**3), 1.0, mv.Normal(0, 10)),
            {"horizon": 5, "steps": 500, "scheme": "tamed"},
        ),
        (mv.Model(lambda t, x, mu: 0 * x + 40 * (t > 0.015) * (t < 0.025), 1.0, mv.Normal()), {}),
        (noisy_root(2, 1), {"horizon": 5}),
        (noisy_root(1, 0.1), {"horizon": 5}),
        (model(lambda x: -x, lambda t, x, mu: 2 + np.tanh(x), domain=HALF_LINE), {"horizon": 5}),
        (model(lambda x: 0 * x, 1.0, mv.Dirac(), mv.Interval(0, 1)), {"horizon": 100}),
        (model(lambda x: 0 * x + 150, 0.1, mv.Dirac(0.9), mv.Interval(0, 1)), {}),  # one wall only
    ],
)
def test_a_sound_run_gets_no_warning(model, run, seed):
    for stream in range(5):
        mv.simulate(model, 256, **{"horizon": 1, "steps": 100, "seed": 5 * seed + stream} | run)


def test_a_pull_that_moves_with_the_mean_is_not_taken_for_a_steep_drift(seed):
    pull = mv.Model(lambda t, x, mu: 1.8 * (mu.mean() / 2 - x), 1.0, mv.Normal(3, 0.5))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for stream in range(20):
            mv.simulate(pull, 2000, horizon=1, steps=4, seed=20 * seed + stream)
    assert not [warning for warning in caught if "steepest" in str(warning.message)]


def test_close_pairs_of_a_singular_force_are_announced(seed):
    def dyson(t, x, mu):
        return -x + mu.pairwise(lambda a, b: (a - b) / ((a - b) ** 2 + (a == b)), x)

    semicircle = mv.Density(lambda x: np.sqrt(4 - x**2), -2, 2)
    advised(mv.Model(dyson, 1 / 32, semicircle), 512, horizon=0.2, steps=40, seed=seed)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize(("n", "softness"), [(150, 0), (400, 1e-20)])
def test_one_particle_that_a_close_pair_throws_out_is_announced(n, softness, scheme):
    """It happens in one step, and to too few particles for their paths to show it."""
    start = np.linspace(-1, 1, n)[:, None]
    start[1] = start[2] - 1e-5 / n

    def drift(t, x, mu):
        return 0.01 * mu.convolve(lambda z: z / (z**2 + softness), x)

    def run(start):
        return mv.simulate(
            mv.Model(drift, 0.0, lambda rng, n: start), n, horizon=0.1, steps=20, scheme=scheme
        )

    with pytest.warns(StepSizeWarning, match="thrown far"):
        assert run(start).var() > 0.36
    with warnings.catch_warnings(action="error"):
        assert run(np.linspace(-1, 1, n)[:, None]).var() < 0.34


def thrown(pushes, scheme="euler", rate=0.0):
    """Whether it warns of throws, if the step at t pushes the particles by `pushes(t)`."""

    def drift(t, x, mu):
        return 0 * mu.convolve(np.reciprocal, x) + pushes(t)[:, None] - rate * (x - start)

    start = np.linspace(-1, 1, 100)[:, None]
    with mock.patch.object(StepWatch, "_finding", return_value=(0.0, "")):
        model = mv.Model(drift, 0.0, lambda rng, n: start)
        with warnings.catch_warnings(record=True, action="always") as caught:
            mv.simulate(model, 100, horizon=300, steps=300, scheme=scheme)
    return bool(caught)


def test_what_counts_as_a_throw():
    rows = np.arange(100)
    assert thrown(lambda t: 5.0 * (rows == 1) * (t == 3))
    assert thrown(lambda t: 10.0 * (rows == 1) * (3.9 < t < 4), "heun")  # at a step's end
    assert not thrown(lambda t: 5.0 * (rows == 1) * (t == 3), rate=0.02)  # it comes back
    assert not thrown(lambda t: 0.3 * (-1.0) ** (rows + t))  # all chatter
    assert not thrown(lambda t: 0.1 * (rows == t % 100) * (-1) ** (t // 100))  # they are small


def test_a_steep_soft_wall_is_announced(seed):
    """The stationary law is proportional to exp(−5 exp(−20x)), and has 13.5% under ½."""
    wall = model(lambda x: 50 * np.exp(-20 * x), 1.0, mv.Dirac(1), mv.Interval(0, 3))
    steps = advised(wall, 20_000, horizon=20, steps=400, seed=seed)
    x = mv.simulate(wall, 4000, horizon=20, steps=steps, seed=seed)
    assert (x < 0.5).mean() == pytest.approx(0.135, abs=4.5 * 0.0054 + 0.005)


def test_one_overshoot_is_announced(seed):
    advised(model(lambda x: -(x**3), initial=mv.Dirac(10)), 99, horizon=1.5, steps=100, seed=seed)


@pytest.mark.parametrize("initial", [mv.Normal(), mv.Dirac()])
@pytest.mark.parametrize("name", mv.models.__all__)
def test_the_papers_models_get_no_warning(name, initial, seed):
    for n in (2, 32, 64, 512, 8192):
        mv.simulate(getattr(mv.models, name)(initial=initial), n, horizon=1, steps=100, seed=seed)


@pytest.mark.parametrize("diffusion", [1.0, 0.1, 0.0])
def test_nor_does_a_bounded_drift_that_jumps(diffusion, seed):
    mv.simulate(model(lambda x: -np.sign(x), diffusion), 4096, horizon=3, steps=300, seed=seed)


def test_the_drift_is_called_on_all_particles_once_a_step_and_no_more():
    calls = []
    model = mv.Model(lambda t, x, mu: calls.append((t, len(x))) or -x, 1.0, mv.Normal())
    mv.simulate(model, 99, horizon=1, steps=8)
    assert [t for t, row_count in calls if row_count == 99] == [k / 8 for k in range(8)]
    assert {t for t, row_count in calls if row_count < 99} == {0, 2 / 8, 7 / 8}  # the probes


def test_tamed_converges_where_euler_blows_up(seed):
    """Curie-Weiss; its stationary E X² is 0.893465, from quadrature of the Gibbs law."""
    far = mv.Model(lambda t, x, mu: x - x**3 + mu.mean() / 4, 1.0, mv.Dirac(30.0))
    with pytest.raises(FloatingPointError, match="tamed"):
        mv.simulate(far, 100, horizon=40, steps=4000)
    squares = mv.simulate(far, 10_000, horizon=40, steps=4000, seed=seed, scheme="tamed") ** 2
    assert abs(squares.mean() - 0.893465) < 4.5 * stats.sem(squares) + 0.01  # and one step's bias


def test_tamed_has_order_one():
    cubic = model(lambda x: -(x**3), 0.0, mv.Dirac(2.0))
    ends = [mv.simulate(cubic, 2, horizon=1, steps=m, scheme="tamed")[0, 0] for m in (2000, 4000)]
    assert np.log2((ends[0] - 2 / 3) / (ends[1] - 2 / 3)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize("n", [100, 20_000])
def test_a_run_that_diverged_says_so_and_names_a_scheme(scheme, n, seed):
    """Only one particle starts far enough out, and it is not among those that are followed."""

    def start(rng, n):
        return np.where(np.arange(n) == 1, 6.0, 0.1 * rng.standard_normal(n))

    cubic = model(lambda x: -(x**3), 0.1, start)
    steps = 5 if scheme == "euler" else 2
    with pytest.warns(StepSizeWarning, match="has diverged.*'tamed'") as caught:
        x = mv.simulate(cubic, n, horizon=steps / 8, steps=steps, seed=seed, scheme=scheme)
    assert abs(x).max() > 1e6
    assert (len(caught), "Take about" in str(caught[0].message)) == (1, False)


def test_leaving_a_point_near_zero_is_no_divergence():
    late = mv.Model(lambda t, x, mu: 0 * x - 1.0 * (t > 0.85), 0.0, mv.Normal(0, 1e-9))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mv.simulate(late, 100, horizon=1, steps=10)
    assert not [w for w in caught if "diverged" in str(w.message)]
