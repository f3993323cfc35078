"""The core's measure with fast integrals."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, DomainLike, has_exits, particles_in, survives
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.particles import resolve_domain
from mvdensity.core.sums import Interaction, interaction, singular_columns
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.interaction import takes_columns
from mvdensity.fast.ordering import in_order
from mvdensity.fast.pairwise import pair_function
from mvdensity.fast.ranking import fraction_at_or_below

FEW_ATOMS = 128  # up to about here the core's sort is faster than counting in buckets
STANDALONE_CACHE_SIZE = 2  # tables that a measure outside a run keeps for its next convolutions


class Measure(DirectMeasure):
    """The measure μ = Σ_j w_j δ(y_j) of a cloud of points: the `mu` that a coefficient is given.

    Parameters
    ----------
    points : array_like of shape (N,) or (N, d)
        The atoms y_j. They are copied.
    weights : array_like of shape (N,), optional
        Non-negative numbers of any sum, which are scaled to a sum of 1. By default w_j = 1/N.
        For a signed measure, or another total mass, use `weighted`.
    domain : Circle, Interval or list, optional
        As for `Model`. Points are wrapped around a circle, and must lie between any walls. Those on
        an absorbing wall are left out, along with their mass. The default is the domain that
        simulated particles carry.

    Attributes
    ----------
    points : ndarray of shape (N, d)
        The atoms, read-only. In `reference_density` they are the nodes of a quadrature rule.
    weights : ndarray of shape (N,)
        Their masses, read-only.
    lost : float
        The mass that has met an absorbing or resetting wall so far. A particle counts each time
        that it is reset. A measure made from points alone knows only of the absorbed mass.
    flux : float
        The increase of `lost` in the last time step, over the step's length. It is 0 at time 0,
        and for a measure made from points alone.

    Notes
    -----
    `mean` and `cdf` are exact, and so is `pairwise` by default. `convolve` takes O(N) operations
    for most f if d ≤ 2, and for a smooth f if d = 3, on a mesh or by a multipole method. A jump
    along a curve in the plane takes about N^1.5, and all else N².

    Each column of a convolution is within 1e-8 (d = 2: 1e-6; d = 3: 1e-7) of the direct sum,
    relative to Σ_j |w_j| times the largest absolute value of that column of f. That says little of
    a singular f. So there the error at x is also within 1e-7 (d = 2: 1e-5) of the convolution of
    |f| at x, plus the typical value of that. A column that is itself rounding error gets no more
    digits than it has. For an f that computes in float32, the bounds are about 1e-5, and at
    most 1e-4.

    As f is known only by its values, a very narrow feature of it can be missed. The manual's page
    of limits gives the sizes.

    Examples
    --------
    For a standard normal cloud, ∫ cos(x − y) μ(dy) is about exp(−½) cos x.

    >>> import mvdensity as mv
    >>> mu = mv.Measure(np.random.default_rng(0).standard_normal(100_000))
    >>> mu.convolve(np.cos, [0, np.pi]).round(1)
    array([[ 0.6],
           [-0.6]])
    """

    def __init__(
        self, points: ArrayLike, weights: ArrayLike | None = None, domain: DomainLike = None
    ) -> None:
        atoms = checks.points("points", points)
        masses = None if weights is None else checks.weights(weights, len(atoms))
        axes = resolve_domain(domain, points, atoms.shape[1])
        atoms = particles_in(axes, atoms, masses).copy()
        atoms.flags.writeable = False
        self._set_up(atoms, masses, axes, Convolver(cache_size=STANDALONE_CACHE_SIZE))
        self._schedule = None
        self._leave_out_absorbed(axes)

    def __repr__(self) -> str:
        return "Measure of {:,} points in dimension {}".format(*self._points.shape)

    def _set_up(
        self, points: Array, weights: Array | None, domain: Domain | None, convolver: Convolver
    ) -> None:
        DirectMeasure.__init__(self, points, weights, domain)
        self._convolver = convolver
        self._schedule = convolver.schedule

    def _leave_out_absorbed(self, domain: Domain) -> None:
        """If no atom is left, one without mass stands inside the walls, so that every sum is 0."""
        if not has_exits(domain) or (is_alive := survives(domain, self._points)).all():
            return
        n = len(is_alive)
        weights = np.full(n, 1 / n) if self._weights is None else self._weights
        self.lost = float(np.average(~is_alive, weights=self._weights))
        if is_alive.any():
            self._points, self._weights = self._points[is_alive], weights[is_alive]
        else:
            self._points, self._weights = _off_the_exits(domain, self._points[:1]), np.zeros(1)
        self._points.flags.writeable = False

    def _pairwise(self, f: Callable[[Array, Array], ArrayLike], x: Array, smooth: bool) -> Array:
        if smooth:
            with np.errstate(all="ignore"):
                checked = pair_function(f, x)
                return self._convolver.smooth_pairs(checked, x, self._points, self._weights)
        self._convolver.direct_pairs += len(x) * len(self._points)
        return super()._pairwise(f, x, smooth)

    def _interaction(self, f: Callable[[Array], ArrayLike], x: Array) -> Interaction:
        singular = singular_columns(f, x.shape[1])
        if len(singular):
            self._convolver.singular = True
        checked = interaction(f, singular, takes_columns(f, x))
        # The k-th convolution of a step, with the same code, most likely needs the same mesh as in
        # the last step. That is only a guess, which the convolver checks.
        self._usage.convolution_count += 1
        code = getattr(f, "__code__", None)
        name = (code.co_name, code.co_firstlineno) if code else type(f).__name__
        self._call: Hashable = (self._usage.convolution_count, name, x.shape[1])
        return checked

    def _convolve(self, f: Interaction, x: Array) -> Array:
        return self._convolver.sum(f, x, self._points, self._weights, self._call, self._origins)

    def _origins(self) -> Array:
        """The differences that stand for 0, (n, d): on a circle, also ± its length."""
        circles = [self._circles.get(k) for k in range(self._points.shape[1])]
        each = [[0, circle.length, -circle.length] if circle else [0] for circle in circles]
        return np.array(list(itertools.product(*each)))

    def _cdf(self, x: Array) -> Array:
        values = self._points[:, 0]
        if len(values) <= FEW_ATOMS:
            return super()._cdf(x)
        fraction = fraction_at_or_below(values, None if x is self._points else x[:, 0])
        if self._weights is None:
            return fraction
        masses = np.append(0, self._weights[in_order(self._points)].cumsum())
        return masses[np.rint(fraction * len(values)).astype(np.intp)]


def _off_the_exits(domain: Domain, x: Array) -> Array:
    """The points, moved inside, as a function need not be finite on a wall."""
    moved = x.copy()
    for k, axis in domain.items():
        for wall in axis.exits:
            moved[:, k] = wall.position + wall.inward * min(axis.length / 2, 1)
    return moved


def measure_of(points: Array, convolver: Convolver, domain: Domain | None = None) -> Measure:
    """The measure of points that are known to be valid, with the meshes of a run's `convolver`."""
    measure = Measure.__new__(Measure)
    measure._set_up(np.ascontiguousarray(points), None, domain, convolver)
    return measure
