"""This library, through its public functions, with every accuracy check on."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats
from timing import Row, ratio, seconds, spread, unit, units
from workloads import BANDWIDTH, PARTICLES, POINTS, N, direct_drift, direct_kde, relative

import mvdensity as mv
from mvdensity.diagnostics.step_size import StepWatch
from mvdensity.reference.solver import reference_with_error
from mvdensity_workflow.studies.hard_cases import PROBLEMS, truth
from mvdensity_workflow.studies.verdict.equations import EQUATIONS

ROOT = Path(__file__).resolve().parents[1]
TARGETS = {"linear": 0.5, "double_layer": 1.15, "burgers": 1.75}
STEPS = 100


def own_drift(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
    return mu.convolve(lambda z: -z / (1 + z**2) ** 2, x) - x


MODELS = {name: getattr(mv.models, name)() for name in TARGETS}
MODELS["own model"] = mv.Model(own_drift, 0.7, mv.Normal())


def run(name: str, n: int, steps: int = STEPS) -> Callable[[], np.ndarray]:
    return partial(mv.simulate, MODELS[name], n, horizon=1, steps=steps)


def drift_of(model: mv.Model, particles: np.ndarray) -> np.ndarray:
    """One step of size 1 without noise."""
    still = mv.Model(model.drift, 0.0, lambda rng, n: particles)
    return mv.simulate(still, len(particles), horizon=1, steps=1) - particles


def steps() -> Iterator[Row]:
    for name, model in MODELS.items():
        error = relative(drift_of(model, PARTICLES)[:64], direct_drift(name, 64))
        cost = units(run(name, N), N * STEPS)
        yield Row(name, "mvdensity", cost, target=TARGETS.get(name, np.nan), error=error)
        growth = ratio(run(name, 10 * N), run(name, N), 7) / 10
        yield Row(f"{name}, growth", "10 N over N", growth, "ratio", 1.5)
        for n in (32, 1024):
            yield Row(f"{name}, small", f"N = {n}", units(run(name, n), STEPS), "units per step")


def domains() -> Iterator[Row]:
    def pull(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        return mu.convolve(lambda z: -2 * np.sin(z), x)

    def cost(drift: Callable, domain: Any, scheme: str = "euler") -> Callable:
        model = mv.Model(drift, 1.0, mv.Normal(), domain)
        return partial(mv.simulate, model, N, horizon=1, steps=STEPS, scheme=scheme)

    line = cost(pull, None)
    for work, call in {
        "on a circle": cost(pull, mv.Circle(-np.pi, np.pi)),
        "on a half line": cost(pull, mv.Interval(0, np.inf)),
        "tamed": cost(pull, None, "tamed"),
    }.items():
        yield Row(work, "over Euler on the line", ratio(call, line, 15), "ratio")
    # dX = −(1 + X) dt + dB from its stationary law, whose density slopes at the wall.
    law = stats.truncnorm(2**0.5, np.inf, -1, 0.5**0.5)
    model = mv.Model(
        lambda t, x, mu: -1 - x, 1.0, mv.Density(law.pdf, 0, 5), mv.Interval(0, np.inf)
    )
    counts = np.array([4, 8, 16, 32])
    ends = [mv.simulate(model, 2**23, horizon=1, steps=m, seed=m).mean() for m in counts]
    order = -np.polyfit(np.log(counts), np.log(np.abs(ends - law.mean())), 1)[0]
    yield Row("at a wall", "the mean", order, "weak order")


def stratified() -> Iterator[Row]:
    for scheme, target in (("euler", 4), ("heun", np.nan)):
        call = partial(run("double_layer", N), scheme=scheme, noise="stratified")
        yield Row(
            "stratified", scheme, units(call, N * STEPS), "units per particle and step", target
        )


def schemes_and_coupled_noise() -> Iterator[Row]:
    call = partial(run("linear", N), noise="coupled")
    yield Row("coupled noise", "euler, on linear", units(call, N * STEPS), target=3)
    cubic = mv.Model(lambda t, x, mu: mu.mean() - x * x * x, lambda t, x, mu: x / 2, mv.Dirac(1))
    with_euler = partial(mv.simulate, cubic, N, horizon=1, steps=STEPS)
    for scheme in ("milstein", "split_step"):
        cost = ratio(partial(with_euler, scheme=scheme), with_euler, 7)
        yield Row(scheme, "over Euler, on a cubic drift", cost, "ratio")


def further_terms() -> Iterator[Row]:
    """On dX = (E X − X) dt + dB."""
    terms: dict[str, dict[str, Any]] = {
        "common noise": {"common_noise": 0.5},
        "absorbing wall": {"domain": mv.Interval(-1, np.inf, walls="absorbing")},
        "resetting wall": {"domain": mv.Interval(-np.inf, 1, walls=mv.Reset(0))},
        "jumps": {"jumps": mv.Jumps(2.0, lambda rng, t, x, mu: rng.normal(size=x.shape))},
    }
    for name, term in terms.items():
        model = mv.Model(lambda t, x, mu: mu.normalize().mean() - x, 1.0, mv.Normal(0, 0.5), **term)
        for noise in ("independent", "coupled"):
            call = partial(mv.simulate, model, N, horizon=1, steps=STEPS, noise=noise)
            yield Row(name, f"{noise} noise", units(call, N * STEPS), target=3)


def ensemble_kalman(n: int = 10_000, d: int = 50, steps: int = 20) -> Iterator[Row]:
    """The ensemble Kalman sampler for a normal target, beside the same steps in plain NumPy."""
    precision, h = np.diag(np.linspace(1, 2, d)), 1 / steps
    model = mv.Model(
        drift=lambda t, x, mu: -x @ (precision @ mu.cov()),
        diffusion=lambda t, x, mu: np.linalg.cholesky(2 * mu.cov()),
        initial=mv.Normal([0] * d),
    )

    def run_numpy() -> None:
        rng = np.random.default_rng(0)
        x = rng.standard_normal((n, d))
        for _ in range(steps):
            centred = x - x.mean(axis=0)
            covariance = centred.T @ centred / n
            shocks = rng.standard_normal((n, d)) @ np.linalg.cholesky(2 * h * covariance).T
            x = x - x @ (h * precision @ covariance) + shocks

    call = partial(mv.simulate, model, n, horizon=1, steps=steps)
    yield Row("ensemble Kalman", "over NumPy", ratio(call, run_numpy, 9), "ratio", target=1.5)


def bands(seeds: int = 7) -> Iterator[Row]:
    """The work depends on the seed, so the slowest is given too."""
    for name, tolerance, target in (
        ("double layer", 1e-3, 2e8),
        ("double layer", 1e-4, 1e9),
        ("kinetic, d = 2", 2e-3, 1.5e9),
    ):
        problem, costs, errors = PROBLEMS[name], [], []
        solve = partial(mv.solve, problem.model, problem.x, horizon=1)
        solve(tolerance=1)
        for seed in range(seeds):
            around, started = [unit() for _ in range(5)], time.perf_counter()
            band = solve(tolerance=tolerance, seed=seed)
            elapsed = time.perf_counter() - started
            costs.append(elapsed / np.median(around + [unit() for _ in range(5)]))
            errors.append(relative(band.density, truth(name)))
        work = f"solve, {name}, {tolerance:g}"
        yield Row(work, "over seeds", spread(costs), "units", target, max(errors))
        yield Row(work, "slowest", max(costs), "units")


def step_check() -> Iterator[Row]:
    """On the cheapest model, where its share is largest."""

    spent = []

    def timed(method: Callable) -> Callable:
        return lambda *arguments: spent.append(seconds(lambda: method(*arguments)))

    methods = {name: timed(getattr(StepWatch, name)) for name in ("__init__", "observe")}
    with mock.patch.multiple(StepWatch, **methods):
        for n in (2**10, 2**12, 2**16):
            shares = []
            for _ in range(31):
                spent.clear()
                whole = seconds(run("linear", n))
                shares.append(sum(spent) / whole)
            yield Row("the step check", f"N = {n}", spread(shares), "share", 0.05)


def estimates() -> Iterator[Row]:
    kde = partial(mv.kde, PARTICLES, POINTS, order=1, bandwidth=BANDWIDTH)
    error = relative(kde()[::20], direct_kde(POINTS[::20]))
    yield Row("kde", "mvdensity", units(kde, samples=99), "units per call", error=error)
    lepski = partial(mv.lepski, PARTICLES, POINTS, order=9, penalty=23)
    yield Row("lepski", "over our kde", ratio(lepski, kde, 199), "ratio", 3)


def plane() -> Iterator[Row]:
    """The direct sum is timed on 64 points and extrapolated."""
    particles = np.random.default_rng(1).standard_normal((N, 2))
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 100)] * 2), axis=-1).reshape(-1, 2)

    def bell(z: np.ndarray) -> np.ndarray:
        return np.exp(-(z**2).sum(axis=1) / (2 * 0.2**2)) / (2 * np.pi * 0.2**2)

    def slow() -> np.ndarray:
        return np.array([bell(point - particles).mean() for point in grid[::stride]])

    fast, stride = partial(mv.kde, particles, grid, order=1, bandwidth=0.2), len(grid) // 64
    error, share = relative(fast()[::stride], slow()), ratio(fast, slow, 5) / stride
    yield Row("kde, d = 2", "over the direct sum", share, "ratio", 0.01, error)


def true_densities() -> Iterator[Row]:
    """`reference_density` in the plane, to 1e-5 of the peak. The error is its own estimate."""

    def kinetic(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        q, v = x[:, :1], x[:, 1:]
        return np.hstack([v, q - q**3 - v + (mu.mean()[0] - q) / 2])

    def rotors(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        return mu.convolve(lambda z: -2 * np.sin(z), x) + np.cos(x[:, ::-1])

    problems = {
        "double layer, from a point": (mv.models.double_layer(initial=mv.Dirac([0, 0])), 1),
        "kinetic double well": (mv.Model(kinetic, [[0], [1.0]], mv.Normal([0.5, 0], 0.5)), 3),
        "rotors on a torus": (mv.Model(rotors, 0.7, mv.Normal([3, 0]), mv.Circle(0, 2 * np.pi)), 3),
        "general drift, by pairwise": (EQUATIONS["general, d = 2"].model, 1),
    }
    x = np.random.default_rng(0).standard_normal((4096, 2))
    for name, (model, horizon) in problems.items():
        started = time.perf_counter()
        density, error = reference_with_error(model, x, horizon)
        elapsed = time.perf_counter() - started
        yield Row("true density, d = 2", name, elapsed, "seconds", 10, error / density.max())


def _megabytes(command: list[str], folder: Path, **variables: str) -> float:
    """Run a command; the peak memory of its largest process."""
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=folder, env=os.environ | variables, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def memory() -> Iterator[Row]:
    for name in TARGETS:
        code = f"import mvdensity as mv; mv.simulate(mv.models.{name}(), 10**7, horizon=1, steps=5)"
        yield Row("N = 10^7", name, _megabytes([sys.executable, "-c", code], ROOT), "MiB", 953)


def paper(runs: int = 5) -> Iterator[Row]:
    """From nothing: no results, no compiled loops, no font cache."""
    costs, times, peaks = [], [], []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as scratch:
            caches = {name: f"{scratch}/{name}" for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
            command = [str(shutil.which("mvdensity")), "run", "--cores", "2"]
            around, started = [unit() for _ in range(30)], time.perf_counter()
            peaks.append(_megabytes(command, Path(scratch), **caches))
            times.append(time.perf_counter() - started)
            costs.append(times[-1] / np.median(around + [unit() for _ in range(30)]))
    yield Row("the whole paper", "two cores, cold", spread(costs), "units", 3.5e9)
    yield Row("the whole paper", "two cores, cold", spread(times), "seconds")
    yield Row("the whole paper", "largest job", max(peaks), "MiB", 953)
