"""Other ways to do the same work. Each raises ImportError if its package is missing."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import Row, ratio, units
from workloads import BANDWIDTH, PARTICLES, POINTS, N, direct_drift, direct_kde, force, relative

import mvdensity as mv


def with_numpy() -> Iterator[Row]:
    for name in ("double_layer", "burgers"):
        cost = units(partial(direct_drift, name, 64), 64, 5)
        yield Row(name, "direct NumPy, drift alone (extrapolated)", cost, error=0)
    yield Row("burgers", "np.sort alone", units(partial(np.sort, PARTICLES[:, 0]), N))


def with_scipy() -> Iterator[Row]:
    from scipy.stats import gaussian_kde

    kde = gaussian_kde(PARTICLES[:, 0], BANDWIDTH / PARTICLES.std(ddof=1))
    error = relative(kde(POINTS[::20]), direct_kde(POINTS[::20]))
    yield Row("kde", "SciPy", units(partial(kde, POINTS), samples=3), "units per call", error=error)


def with_kdepy() -> Iterator[Row]:
    from KDEpy import FFTKDE

    def kde() -> np.ndarray:
        return FFTKDE(bw=BANDWIDTH).fit(PARTICLES).evaluate(POINTS)

    error = relative(kde()[::20], direct_kde(POINTS[::20]))
    yield Row("kde", "KDEpy FFTKDE", units(kde, samples=99), "units per call", error=error)
    ours = partial(mv.kde, PARTICLES, POINTS, order=1, bandwidth=BANDWIDTH)
    yield Row("kde", "ours over FFTKDE", ratio(ours, kde, 199), "ratio", 1)


def with_diffrax() -> Iterator[Row]:
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def solve(x: jax.Array, sigma: float) -> jax.Array:
        path = diffrax.UnsafeBrownianPath((N,), jax.random.key(0))
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: x.mean() - x),
            diffrax.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(sigma + 0 * x), path),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": 101}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 1, 0.01, x, **options).ys[0]

    x = PARTICLES[:, 0]
    error = relative(np.asarray(solve(x, 0.0)), x.mean() + 0.99**100 * (x - x.mean()))
    cost = units(lambda: solve(x, 1.0).block_until_ready(), 100 * N)
    yield Row("linear", "diffrax, jitted", cost, error=error)


def with_finufft() -> Iterator[Row]:
    import finufft

    period, modes = 32.0, 128
    angles, ones = PARTICLES[:, 0] * 2 * np.pi / period, np.full(N, 1 / N, complex)
    samples = force(np.fft.fftfreq(modes, 1 / period))
    coefficients = np.fft.fftshift(np.fft.fft(samples)) / modes
    options = {"eps": 1e-8, "nthreads": 1}

    def drift() -> np.ndarray:
        spectrum = finufft.nufft1d1(angles, ones, modes, isign=-1, **options)
        return finufft.nufft1d2(angles, spectrum * coefficients, isign=1, **options).real

    error = relative(drift()[:64], direct_drift("double_layer", 64))
    yield Row("double_layer", "FINUFFT, drift alone", units(drift, N), error=error)


def with_pykeops() -> Iterator[Row]:
    from pykeops.numpy import LazyTensor

    def drift() -> np.ndarray:
        z = LazyTensor(PARTICLES[:256, None]) - LazyTensor(PARTICLES[None])
        return (2 * z * (-(z**2)).exp() - 8 * z * (-2 * z**2).exp()).sum(axis=1) / N

    error = relative(drift()[:64], direct_drift("double_layer", 64))
    yield Row(
        "double_layer", "PyKeOps, drift alone (extrapolated)", units(drift, 256, 5), error=error
    )


PEERS = (with_numpy, with_scipy, with_kdepy, with_finufft, with_pykeops, with_diffrax)
