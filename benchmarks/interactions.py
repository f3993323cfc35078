"""The field's interactions: jumps, singularities, marginals and weights."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from timing import Row, ratio, units
from workloads import N, relative

import mvdensity as mv
from mvdensity.core.sums import difference_sum, interaction, singular_columns
from mvdensity.fast.interaction import takes_columns

Kernel = Callable[[np.ndarray], np.ndarray]


def square(z: np.ndarray) -> np.ndarray:
    return (z**2).sum(axis=1, keepdims=True)


def vortex(z: np.ndarray) -> np.ndarray:
    return z[:, ::-1] * [-1, 1] / square(z)


# The dimension, f, and the most that a particle-step should cost.
KERNELS: dict[str, tuple[int, Kernel, float]] = {
    "bounded confidence": (1, lambda z: -z * (np.abs(z) <= 0.7), 100),
    "sign z": (1, np.sign, 100),
    "z |z|": (1, lambda z: -z * np.abs(z), 100),
    "Morse": (1, lambda z: np.sign(z) * (np.exp(-2 * np.abs(z)) - np.exp(-np.abs(z)) / 2), 100),
    "1 / z": (1, lambda z: 1 / z, 200),
    "log |z|": (1, lambda z: np.log(np.abs(z)), 200),
    "Keller-Segel": (2, lambda z: -z / square(z), 1000),
    "Keller-Segel, ε = 0.01": (2, lambda z: -z / (square(z) + 0.01**2), 1000),
    "Keller-Segel, ε = 0.3": (2, lambda z: -z / (square(z) + 0.3**2), 1000),
    "vortices": (2, vortex, 1000),
    "z / |z|^4": (2, lambda z: z / square(z) ** 2, 1000),
    "smooth, d = 2": (2, lambda z: -z * np.exp(-square(z)), 15),
    "bounded confidence, d = 2": (2, lambda z: -z * (square(z) <= 1), np.nan),
}


def cloud(kind: str, n: int, d: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    points = rng.standard_normal((n, d))
    if kind == "clusters":  # eight, with deviations from 0.3 down to 1e-4
        own = np.arange(n) % 8
        return points * np.geomspace(0.3, 1e-4, 8)[own, None] + rng.normal(0, 2, (8, d))[own]
    if kind == "circle":  # the first coordinate is periodic
        points[:, 0] = rng.uniform(-np.pi, np.pi, n)
    return points


def run(drift: Callable, start: np.ndarray, steps: int, domain: Any = None) -> None:
    """The steps are so short that the cloud keeps its shape."""
    model = mv.Model(drift, 1.0, lambda rng, n: start, domain)
    with warnings.catch_warnings(action="ignore"):
        mv.simulate(model, len(start), horizon=1e-14, steps=steps)


def pull(f: Kernel, kept: list, t: float, x: np.ndarray, mu: Any) -> np.ndarray:
    kept[:] = x, mu.convolve(f, x)
    return kept[1] * 1e-9


def error(f: Kernel, x: np.ndarray, found: np.ndarray, periodic: bool = False) -> float:
    """At 64 particles, relative to the largest result among them."""
    exact = []
    for i in range(64):
        z = x[i] - np.delete(x, i, axis=0)
        z[:, 0] -= periodic * 2 * np.pi * np.rint(z[:, 0] / (2 * np.pi))
        with np.errstate(all="ignore"):
            own = np.nan_to_num(f(0 * z[:1])[0], posinf=0, neginf=0)
        exact.append((f(z).sum(axis=0) + own) / len(x))
    return relative(found[:64], np.array(exact))


def kernels() -> Iterator[Row]:
    for name, (d, f, target) in KERNELS.items():
        kept: list = []
        steps, drift = 20 if target <= 200 else 2, partial(pull, f, kept)
        for kind in ("normal", "clusters", "circle"):
            domain = [mv.Circle(-np.pi, np.pi), None][:d] if kind == "circle" else None
            call = partial(run, drift, cloud(kind, N, d), steps, domain)
            cost, aim = (
                units(call, N * steps, 5 if steps > 2 else 3),
                target if kind == "normal" else np.nan,
            )
            yield Row(
                name, kind, cost, "units per particle and step", aim, error(f, *kept, bool(domain))
            )
        if not np.isnan(target):
            few, many = (
                partial(run, drift, cloud("normal", n, d), max(steps // 4, 1)) for n in (N, 10 * N)
            )
            yield Row(name, "10 N over N", ratio(many, few, 2) / 10, "ratio", 2)


# Jumps on the line, in a run so short that the search for a method counts.
JUMPS: dict[str, Kernel] = {
    "2 jumps": KERNELS["bounded confidence"][1],
    "4 jumps": lambda z: -z * ((np.abs(z) > 0.3) & (np.abs(z) < 1.1)),
    "7 jumps": lambda z: np.select(
        [np.abs(z) < 0.3, np.abs(z) < 1, np.abs(z) < 2], [np.sign(z), -np.sin(z), -np.sign(z) / 2]
    ),
}
IN_SPACE: dict[str, Kernel] = {
    "−z exp(−|z|²)": lambda z: -z * np.exp(-square(z)),
    "double layer": mv.models.potential_gradient,
    "−z / (1 + |z|²)": lambda z: -z / (1 + square(z)),
}
OF_PAIRS = {
    "sin(y − x) / (1 + |y|²/5)": lambda x, y: np.sin(y - x) / (1 + square(y) / 5),
    "(y − x) exp(−|x − y|²) (2 + tanh x)": lambda x, y: (
        (y - x) * np.exp(-square(x - y)) * (2 + np.tanh(x))
    ),
    "tanh(y − 2x)": lambda x, y: np.tanh(y - 2 * x),
}


def short_runs() -> Iterator[Row]:
    """Runs of four steps."""
    for d, functions, target in ((1, JUMPS, 80), (3, IN_SPACE, 300)):
        for name, f in functions.items():
            kept: list = []
            cost = units(partial(run, partial(pull, f, kept), cloud("normal", N, d), 4), 4 * N, 5)
            work = f"convolve, d = {d}, four steps"
            yield Row(work, name, cost, "units per particle and step", target, error(f, *kept))
    for (d, target), (name, g) in itertools.product(((1, 20), (2, 1000)), OF_PAIRS.items()):
        x = cloud("normal", N, d)
        mu = mv.Measure(x)
        off = relative(mu.pairwise(g, x, smooth=True)[:64], mu.pairwise(g, x[:64]))
        call = partial(run, lambda t, x, mu, g=g: mu.pairwise(g, x, smooth=True), x, 4)
        cost = units(call, 4 * N, 5)
        yield Row(
            f"smooth pairwise, d = {d}", name, cost, "units per particle and step", target, off
        )


def with_finufft_in_space() -> Iterator[Row]:
    """The period and the modes are chosen by hand for this f, and nothing is checked."""
    import finufft

    name = "−z exp(−|z|²)"
    x = cloud("normal", N, 3)
    period, modes = 13.5, 40
    angles = np.ascontiguousarray(x.T) * 2 * np.pi / period
    axis = np.fft.fftfreq(modes, 1 / period)
    z = np.reshape(np.meshgrid(axis, axis, axis, indexing="ij"), (3, -1)).T
    samples = IN_SPACE[name](z).T.reshape(3, modes, modes, modes)
    coefficients = np.fft.fftn(samples, axes=(1, 2, 3), norm="forward")
    options = {"eps": 1e-7, "nthreads": 1, "modeord": 1}

    def field() -> np.ndarray:
        masses = np.full(N, 1 / N, complex)
        spectrum = finufft.nufft3d1(*angles, masses, (modes,) * 3, isign=-1, **options)
        return finufft.nufft3d2(*angles, spectrum * coefficients, isign=1, **options).real.T

    cost, off = units(field, N, 5), error(IN_SPACE[name], x, field())
    work = "convolve, d = 3, four steps"
    yield Row(work, f"FINUFFT, {name}", cost, "units per particle and step", error=off)


def kinetic() -> Iterator[Row]:
    def flock(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        d = x.shape[1] // 2

        def near(measure: Any) -> np.ndarray:
            return measure.marginal(range(d)).convolve(lambda z: 1 / (1 + square(z)), x[:, :d])

        flow = [near(mu.weighted(lambda y, k=k: y[:, [k]])) for k in range(d, 2 * d)]
        return np.hstack([x[:, d:], np.hstack(flow) - x[:, d:] * near(mu)])

    def by_cdf(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        return np.hstack([x[:, 1:], mu.marginal([0]).cdf(x[:, :1]) - 0.5])

    def by_sign(t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        return np.hstack([x[:, 1:], mu.marginal([0]).convolve(np.sign, x[:, :1]) / 2])

    for work, method, drift, d, target in (
        ("Cucker-Smale", "1 + 1", flock, 2, 10),
        ("Cucker-Smale", "2 + 2", flock, 4, np.nan),
        ("Vlasov-Poisson", "cdf", by_cdf, 2, 10),
        ("Vlasov-Poisson", "convolve", by_sign, 2, 10),
    ):
        for kind in ("normal", "clusters"):
            cost = units(partial(run, drift, cloud(kind, N, d), 20), 20 * N, 5)
            yield Row(work, f"{method}, {kind}", cost, "units per particle and step", target)
        few, many = (partial(run, drift, cloud("normal", n, d), 10) for n in (N, 10 * N))
        yield Row(work, f"{method}, 10 N over N", ratio(many, few, 3) / 10, "ratio", 2)


def small_systems() -> Iterator[Row]:
    """The worst ratios over all the kernels, and two that are as cheap as can be."""

    def direct(f: Kernel, t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        return 1e-9 * difference_sum(
            interaction(f, singular_columns(f, x.shape[1]), takes_columns(f, x)), x, x
        )

    def plain(f: Kernel, t: float, x: np.ndarray, mu: Any) -> np.ndarray:
        """In blocks that stay in the cache, and with no care for a value at 0."""
        rows = max(2**15 // len(x), 1)
        blocks = (x[i : i + rows, None] - x for i in range(0, len(x), rows))
        sums = [f(z.reshape(-1, x.shape[1])).reshape(z.shape).mean(axis=1) for z in blocks]
        return np.nan_to_num(np.vstack(sums), posinf=0, neginf=0) * 1e-9

    cases = [(d, f) for d, f, _ in KERNELS.values()] + [(1, np.negative), (2, np.sign)]
    for n in (32, 200, 512, 2100, 5100):
        steps, over_ours, over_plain = min(max(2 * 10**7 // n**2, 2), 20), [], []
        for d, f in cases:
            fast, ours, theirs = (
                partial(run, drift, cloud("normal", n, d), steps)
                for drift in (partial(pull, f, []), partial(direct, f), partial(plain, f))
            )
            over_ours.append(ratio(fast, ours, 2 if n > 999 else 15))
            if d == 1 or n < 999:  # in the plane, the plain sum is far slower
                over_plain.append(ratio(ours, theirs, 2 if n > 999 else 15))
        worst = [max(each, key=lambda found: found[0]) for each in (over_ours, over_plain)]
        yield Row("convolve over our direct sum", f"N = {n}", worst[0], "ratio", 1.5)
        yield Row("our direct sum over NumPy's", f"N = {n}", worst[1], "ratio", 2)


def with_pyfmmlib() -> Iterator[Row]:
    import pyfmmlib

    for kind in ("normal", "clusters"):
        x = cloud(kind, N, 2)

        def field(x: np.ndarray = x) -> np.ndarray:
            kernel = pyfmmlib.LaplaceKernel()
            gradient = pyfmmlib.fmm_part("g", 1, kernel, sources=x, mop_charge=np.full(N, 1 / N))
            return gradient.real[:, ::-1] * [-1, 1]

        cost = units(field, N, 3)
        off = error(vortex, x, field())
        yield Row("vortices", f"pyfmmlib, {kind}", cost, "units per particle and step", error=off)
        ours = partial(run, partial(pull, vortex, []), x, 4)
        yield Row("vortices", f"over pyfmmlib, {kind}", ratio(ours, field, 3) / 4, "ratio", 1)
