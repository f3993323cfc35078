"""Other packages' estimators, each with its own default bandwidth. The `comparison` extra has them.

Each takes particles (n, d), the ticks of a grid and the domain, and gives the density on the grid.
A package that has a grid of its own is interpolated from that.
Only GetDist can be told the domain.
"""

import contextlib
import importlib.util
import io
import logging
import warnings
from collections.abc import Callable

import numpy as np
from scipy import interpolate, stats

from mvdensity import Circle, kde
from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis
from mvdensity.fast.point_sets import product_grid

Peer = Callable[[Array, list[Array], list[Axis | None]], Array]

# Points per axis of KDEpy's own grid, by dimension. They are far more than its default, so that
# the study measures its bandwidth and not its grid.
KDEPY_POINTS = {1: 2**16, 2: 512}


def _scipy(particles: Array, ticks: list[Array], domain: list[Axis | None]) -> Array:
    """The estimate of `gaussian_kde`, by our faster sum.

    Its kernel is normal, with Scott's multiple C of the sample's covariance. Where C⁻¹ = L Lᵀ, that
    is the standard normal kernel in the coordinates x L, and the density is det L times theirs.
    """
    frame = np.linalg.cholesky(stats.gaussian_kde(particles.T).inv_cov)
    whitened = kde(particles @ frame, product_grid(ticks) @ frame, order=1, bandwidth=1)
    return whitened * np.linalg.det(frame)


def _kdepy(particles: Array, ticks: list[Array], domain: list[Axis | None]) -> Array:
    """KDEpy with the improved Sheather-Jones rule.

    That rule is for d = 1. In the plane each coordinate gets its own bandwidth, which is rescaled
    from the rate N^(−1/5) of one dimension to the rate N^(−1 / (4 + d)).
    """
    from KDEpy import FFTKDE
    from KDEpy.bw_selection import improved_sheather_jones

    n, d = particles.shape
    widths = np.array([improved_sheather_jones(column[:, None]) for column in particles.T])
    widths *= n ** (1 / 5 - 1 / (4 + d))
    points, values = FFTKDE(bw=1).fit(particles / widths).evaluate(KDEPY_POINTS[d])
    own = [np.unique(column) for column in (points.reshape(-1, d) * widths).T]
    return _interpolated(own, values.reshape([len(axis) for axis in own]) / widths.prod(), ticks)


def _fastkde(particles: Array, ticks: list[Array], domain: list[Axis | None]) -> Array:
    """fastKDE, which chooses the kernel's shape as well as its width."""
    from fastkde import fastKDE

    values, own = fastKDE.pdf(*particles.T, use_xarray=False)
    return _interpolated([own] if len(ticks) == 1 else own, values.T, ticks)


def _getdist(particles: Array, ticks: list[Array], domain: list[Axis | None]) -> Array:
    """GetDist, which is told the walls, and for d = 1 also that a circle is periodic."""
    from getdist import MCSamples

    names = ["a", "b"][: len(ticks)]
    ranges = {}
    for name, axis in zip(names, domain, strict=True):
        if axis:
            ends = [end if np.isfinite(end) else None for end in (axis.lower, axis.upper)]
            # In the plane, its periodic option fails on a quarter of the samples.
            ranges[name] = [*ends, True] if isinstance(axis, Circle) and len(ticks) == 1 else ends
    samples = MCSamples(samples=particles, names=names, ranges=ranges, sampler="uncorrelated")
    found = samples.get1DDensity("a") if len(ticks) == 1 else samples.get2DDensity("a", "b")
    found.normalize("integral", in_place=True)
    return _interpolated([found.x] if len(ticks) == 1 else [found.x, found.y], found.P.T, ticks)


def _interpolated(own: list[Array], values: Array, ticks: list[Array]) -> Array:
    """Interpolate linearly from a package's own grid to ours, with 0 outside its grid."""
    return interpolate.interpn(own, values, product_grid(ticks), bounds_error=False, fill_value=0.0)


# By name: the module that must be installed, and the estimator.
PEERS: dict[str, tuple[str, Peer]] = {
    "SciPy": ("scipy", _scipy),
    "KDEpy": ("KDEpy", _kdepy),
    "fastKDE": ("fastkde", _fastkde),
    "GetDist": ("getdist", _getdist),
}


def installed() -> list[str]:
    """The names of the peers that can be imported."""
    return [name for name, (module, _) in PEERS.items() if importlib.util.find_spec(module)]


def run(name: str, particles: Array, ticks: list[Array], domain: list[Axis | None]) -> Array:
    """A peer's estimate, with its messages silenced. It is NaN if it gives up, as KDEpy can."""
    _, estimator = PEERS[name]
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return estimator(particles, ticks, domain)
    except ValueError:
        return np.full(len(product_grid(ticks)), np.nan)
    finally:
        logging.disable(logging.NOTSET)
