"""`kde` and `lepski`: the core's estimators with checked arguments and the fast sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import DomainLike, particles_in, survives
from mvdensity.core.lepski import candidates, variance_terms
from mvdensity.core.particles import resolve_domain
from mvdensity.diagnostics.inputs import warn_of_scale
from mvdensity.fast.selection import select
from mvdensity.messages import span, summary
from mvdensity.results import Result
from mvdensity.terms.survivors import kernel_estimates

T = TypeVar("T")


def kde(
    particles: ArrayLike,
    x: ArrayLike,
    *,
    order: int | Sequence[int],
    bandwidth: ArrayLike,
    domain: DomainLike = None,
    weights: ArrayLike | None = None,
) -> Array:
    """The kernel density estimate with a Gaussian kernel of a given order and bandwidth.

    Parameters
    ----------
    particles : array_like of shape (N,) or (N, d)
    x : array_like of shape (n,) or (n, d)
        The points at which the density is wanted.
    order : int or sequence of int
        ℓ, which is odd. The kernel's moments 1 to ℓ vanish, so 1 is the Gaussian kernel. Several
        orders in one call share most of the work.
    bandwidth : float or array_like
        η: a number, or one per coordinate. With k orders it may also be one per order, or have the
        shape (k, d). If k = d, write one per order as (k, 1), and one per coordinate as (1, d).
    domain : Circle, Interval or list, optional
        As for `Model`. The kernel wraps around a circle, and is mirrored at a wall. With
        absorbing walls, the result is the density of the survivors, and has their mass. The default
        is the domain that simulated particles carry.
    weights : array_like of shape (N,), optional
        Non-negative numbers of any sum, which give each particle its share in place of 1/N.

    Returns
    -------
    ndarray
        The estimate, shape (n,); with a sequence of k orders, (k, n). For ℓ > 1 it can be negative.

    See Also
    --------
    lepski, estimate : with a bandwidth chosen from the particles.

    Notes
    -----
    This is equation (1.5) of [1]_, with the kernels of its Table 1::

        μ̂(x) = (1/N) Σ_n η^−d K((x − X_n) / η),   K = φ Σ_{j ≤ (ℓ−1)/2} (−1)^j He_2j / (2^j j!).

    For d > 1, K is the product over the coordinates. The result is within 1e-8 (d = 2: 1e-6) of the
    direct sum, relative to its largest value. For d ≥ 3 it is the direct sum.

    At an absorbing or resetting wall the mirror image is subtracted, so that μ̂ is 0 there, as the
    density of a diffusion is. That takes a little mass away, and μ̂ is scaled to make up for it.
    The accuracy is then relative to the largest value without the images.

    References
    ----------
    .. [1] M. Hoffmann and Y. Liu, A statistical approach for simulating the density solution of a
       McKean-Vlasov equation, arXiv:2305.06876.

    Examples
    --------
    With one particle, the estimate is the kernel: K(0) is φ(0) for ℓ = 1, and 3φ(0)/2 for ℓ = 3.

    >>> import mvdensity as mv
    >>> mv.kde([0.0], [0.0], order=1, bandwidth=1.0).round(4)
    array([0.3989])
    >>> mv.kde([0.0], [0.0], order=[1, 3], bandwidth=1.0).round(4)
    array([[0.3989],
           [0.5984]])
    """
    sample = checks.points("particles", particles)
    n, d = sample.shape
    points = checks.points("x", x, d)
    axes = resolve_domain(domain, particles, d)
    orders, shape = _one_or_several("order", order, checks.odd_order)
    shares = None if weights is None else checks.weights(weights, n)
    widths = _bandwidths(bandwidth, len(orders), d) if shape else [_bandwidth(bandwidth, d)]
    wanted = list(zip(orders, widths, strict=True))
    sums = kernel_estimates(axes, particles_in(axes, sample, shares), points, wanted, shares)
    return sums if shape else sums[0]


@dataclass(frozen=True)
class LepskiEstimate(Result):
    """The result of `lepski`. The last axis of each array runs over the points."""

    density: Array
    bandwidth: Array
    candidate: NDArray[np.int64]
    x: Array
    _particles: int
    _orders: Array  # of each estimate, in the shape of `density` without its last axis
    _penalties: Array

    def __repr__(self) -> str:
        return summary(self, f"bandwidth {span(self.bandwidth)}, candidate {span(self.candidate)}")

    def _columns(self) -> dict[str, Any]:
        return {
            "order": self._orders[..., None],
            "n": self._particles,
            "repeat": 0,
            **self._coordinates(),
            "density": self.density,
            "bandwidth": self.bandwidth,
            "penalty": self._penalties[..., None],
            "candidate": self.candidate,
        }

    def _curve_labels(self) -> list[str]:
        pairs = zip(self._orders.flat, self._penalties.flat, strict=True)
        return [rf"$\ell = {order}$, $\varpi = {penalty:g}$" for order, penalty in pairs]


def lepski(
    particles: ArrayLike,
    x: ArrayLike,
    *,
    order: int | Sequence[int],
    penalty: float | Sequence[float],
    domain: DomainLike = None,
) -> LepskiEstimate:
    """The kernel density estimate with the Goldenshluger-Lepski bandwidth at each point.

    Parameters
    ----------
    particles : array_like of shape (N,) or (N, d)
    x : array_like of shape (n,) or (n, d)
        The points at which the density is wanted.
    order : int or sequence of int
        The kernel's order ℓ, as for `kde`.
    penalty : float or sequence of float
        ϖ > 0. A larger one favours larger bandwidths; the paper takes 23.
    domain : Circle, Interval or list, optional
        As for `kde`. V stays the paper's, and N counts the absorbed particles too.

    Returns
    -------
    LepskiEstimate
        With the arrays `density`, `bandwidth` and `candidate`, which is the chosen m. Each has
        shape (n,). A sequence of orders or of penalties adds an axis in front; with both, the shape
        is (orders, penalties, n). It also has `x` as given, and the methods `to_frame` and `plot`.

    Warns
    -----
    RuntimeWarning
        If the particles' spread is far from 1. The candidates are fixed numbers under 1, so the
        rule depends on the units of x.

    Notes
    -----
    The candidates are η_m = (N / ln N)^(−1/(2m + d)) for m = 1, ..., ℓ + 1. With μ̂_η the estimate
    of `kde`, the rule takes the η that minimises A_η + V_η, and the smallest on a tie. These are
    equations (2.10) and (2.11) of [1]_::

        V_η = ϖ ‖K‖₂² ln N / (N η^d),
        A_η = max over η′ ≤ η of ((μ̂_η(x) − μ̂_η′(x))² − V_η − V_η′)₊.

    Each μ̂_η has the accuracy of `kde`: 1e-8 (d = 2: 1e-6) of its largest value.

    References
    ----------
    .. [1] M. Hoffmann and Y. Liu, A statistical approach for simulating the density solution of a
       McKean-Vlasov equation, arXiv:2305.06876.

    Examples
    --------
    >>> import mvdensity as mv
    >>> particles = np.random.default_rng(0).standard_normal(1000)
    >>> mv.lepski(particles, [0.0], order=3, penalty=23).candidate
    array([4])
    >>> mv.lepski(particles, [0.0], order=[3, 5], penalty=[0.1, 1, 23]).density.shape
    (2, 3, 1)
    """
    sample = checks.points("particles", particles)
    n, d = sample.shape
    checks.whole("the number of particles", n, 2)
    orders, by_order = _one_or_several("order", order, checks.odd_order)
    if isinstance(penalty, np.ndarray) and penalty.size == 1:  # such as the result of `mu.mean()`
        penalty = penalty.item()
    penalties, by_penalty = _one_or_several(
        "penalty", penalty, lambda value: checks.positive("penalty", value)
    )
    axes = resolve_domain(domain, particles, d)
    points = checks.points("x", x, d)
    widest = candidates(n, max(orders), d)  # those of a lower order are the first of these
    if np.count_nonzero(is_alive := survives(axes, sample)) > 1:
        warn_of_scale(sample if is_alive.all() else sample[is_alive], None, widest[0], widest[-1])
    wanted = [(each, width) for each in orders for width in widest[: each + 1].tolist()]
    sums = kernel_estimates(axes, particles_in(axes, sample), points, wanted)

    chosen = np.empty((len(orders), len(penalties), len(points)), np.int64)
    density = np.empty(chosen.shape)
    for i, each in enumerate(orders):
        estimates, sums = sums[: each + 1], sums[each + 1 :]
        for j, factor in enumerate(penalties):
            chosen[i, j] = select(estimates, variance_terms(n, each, d, factor))
        density[i] = estimates[chosen[i], np.arange(len(points))]
    shape = (*by_order, *by_penalty, len(points))
    chosen = chosen.reshape(shape)
    order_of, penalty_of = np.meshgrid(orders, penalties, indexing="ij")
    return LepskiEstimate(
        density=density.reshape(shape),
        bandwidth=widest[chosen],
        candidate=chosen + 1,
        x=points.reshape(np.shape(x)).copy(),
        _particles=n,
        _orders=order_of.reshape(shape[:-1]),
        _penalties=penalty_of.reshape(shape[:-1]),
    )


def _one_or_several(
    name: str, given: Any, check: Callable[[Any], T]
) -> tuple[list[T], tuple[int, ...]]:
    """The checked values, and the axis that they add to a result, if any."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        return [check(given)], ()
    if len(given) == 0:
        raise ValueError(f"{name} must not be an empty list")
    return [check(value) for value in given], (len(given),)


def _bandwidth(given: ArrayLike, d: int) -> list[float]:
    """One per coordinate."""
    widths = checks.real("bandwidth", given)
    if widths.size != 1 and widths.shape != (d,):
        raise ValueError(
            f"bandwidth must be a number or one per coordinate; got {widths.shape}. For several "
            "estimates, give a list with an order for each"
        )
    sizes = [checks.positive("bandwidth", width) for width in widths.ravel().tolist()]
    return sizes if len(sizes) == d else sizes * d


def _bandwidths(given: ArrayLike, k: int, d: int) -> list[list[float]]:
    """For each of k orders, one per coordinate."""
    widths = checks.real("bandwidth", given)
    if widths.shape == (k,) and k > 1:
        if k == d:
            raise ValueError(
                f"with {k} orders in dimension {d}, {k} bandwidths could be one per order or one "
                f"per coordinate: give the shape ({k}, 1) or (1, {d})"
            )
        widths = widths[:, None]
    if widths.size != 1 and widths.shape not in ((d,), (1, d), (k, 1), (k, d)):
        raise ValueError(
            f"bandwidth must be a number, one per order, one per coordinate, or of shape "
            f"({k}, {d}); got {widths.shape}"
        )
    if widths.size == 1:
        widths = widths.ravel()
    return [_bandwidth(row, d) for row in np.broadcast_to(widths, (k, d))]
