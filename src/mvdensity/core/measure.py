"""The empirical measure μ = Σ_j w_j δ(y_j) of equation (2.2), with its integrals as direct sums."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks, interaction_contract
from mvdensity.core.checks import Array
from mvdensity.core.contract import PROBE_ROW_COUNT, CheckSchedule, is_probing, subsample_rows
from mvdensity.core.domains import Domain, can_absorb, circles_of, fold, nearest
from mvdensity.core.errors import ModelError
from mvdensity.core.sums import Interaction, difference_sum, interaction, pair_sum, singular_columns

# A probe sums over PROBE_ROW_COUNT atoms, but over fewer at more targets than this, which it has
# if the sum is the integrand of another.
MAX_PROBE_TARGETS = 1024
MAX_INTERACTION_INDEX = (
    8  # later calls on one measure, as in a loop, share the schedule of this one
)


@dataclass(slots=True)
class MeasureUsage:
    """How a measure has been used. The measures that are derived from it share this record."""

    interaction_count: int = 0
    convolution_count: int = 0
    has_read_flux: bool = False
    has_read_points: bool = False
    has_read_weights: bool = False


class DirectMeasure:
    """Atoms at `points`, (N, d), of mass 1/N each unless `weights`, (N,), is given.

    The arguments are not checked. A public method checks the model contract for the function that
    it is given, and then calls the private method of the same name, which a subclass may override.
    The public `Measure` is one, and inherits these docstrings. So they also tell of interpolation
    and its accuracy, although every sum in this class is direct.
    """

    lost = 0.0  # the mass that has met an absorbing or resetting wall so far
    _flux = 0.0
    _schedule: CheckSchedule | None = None  # that of the run; without one, every call is checked

    def __init__(
        self, points: Array, weights: Array | None = None, domain: Domain | None = None
    ) -> None:
        self._points = points
        self._weights = weights
        self._circles: Domain = dict(circles_of(domain)) if domain else {}
        self._can_lose_mass = bool(domain and can_absorb(domain))
        self._usage = MeasureUsage()
        self._moments: dict[str, Array] = {}  # a cache

    @property
    def points(self) -> Array:
        """The atoms y_j, shape (N, d). The array is read-only."""
        self._usage.has_read_points = True
        return _get_read_only_view(self._points)

    @property
    def weights(self) -> Array:
        """The masses w_j of the atoms, shape (N,). The array is read-only."""
        self._usage.has_read_weights = True
        n = len(self._points)
        return _get_read_only_view(np.full(n, 1 / n) if self._weights is None else self._weights)

    @property
    def flux(self) -> float:
        """The rate at which `lost` increased over the last step."""
        self._usage.has_read_flux = True
        return self._flux

    def mean(self, f: Callable[[Array], ArrayLike] | None = None) -> Array:
        """∫ f(y) μ(dy).

        Parameters
        ----------
        f : callable, optional
            Maps shape (m, d) to (m, k). By default f(y) = y, which gives the mean.

        Returns
        -------
        ndarray of shape (k,)

        Raises
        ------
        ModelError
            Without `f`, if a boundary absorbs. Write ``mu.normalize().mean()`` for the mean of the
            survivors, or ``mu.mean(lambda y: y)`` for the integral.

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([1, 3]).mean(lambda y: y**2)
        array([5.])
        """
        if f is not None:
            self._check_contract(interaction_contract.check_integrand, f, "the f of mu.mean")
            return self._mean(f)
        if self._can_lose_mass:
            raise ModelError(
                "mu.mean() is ambiguous with an absorbing boundary, as the mass of mu falls below "
                "1. Write mu.normalize().mean() for the mean of the survivors, or "
                "mu.mean(lambda y: y) for the integral ∫ y μ(dy)"
            )
        if "mean" not in self._moments:
            self._moments["mean"] = self._mean(None)
        return self._moments["mean"].copy()

    def cov(self) -> Array:
        """The covariance matrix ∫ (y − m)(y − m)ᵀ ν(dy) of ν = ``normalize()``, whose mean is m.

        For N equal atoms the divisor is N, as in ``np.cov(points.T, bias=True)``.

        Returns
        -------
        ndarray of shape (d, d)

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([[0, 0], [2, 4]]).cov()
        array([[1., 2.],
               [2., 4.]])
        """
        if "cov" not in self._moments:
            self._moments["cov"] = self.normalize()._cov()
        return self._moments["cov"].copy()

    def convolve(self, f: Callable[[Array], ArrayLike], x: ArrayLike) -> Array:
        """∫ f(x − y) μ(dy), at each of the points x.

        Parameters
        ----------
        f : callable
            Maps differences of shape (m, d) to (m, k), each row on its own. A component that is not
            finite at exactly 0 counts as 0 there.
        x : array_like of shape (n, d)

        Returns
        -------
        ndarray of shape (n, k)

        Notes
        -----
        On a circle, x − y is the shortest way from y to x, so f need not be periodic. Between
        exactly opposite points, it keeps the sign of x − y.

        A particle meets itself, so ``1 / z`` and ``np.log(abs(z))`` can be written as they are. But
        ``np.sin(z) / z`` counts as 0 at 0 too: write ``np.sinc``. f is also called at differences
        that no pair has, up to four times the cloud's width, and its argument may be stored by
        column.

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([0, 2]).convolve(lambda z: 1 / z, [0])
        array([[-0.25]])
        """
        targets = self._targets(x)
        circles = self._circles
        self._check_contract(interaction_contract.check_convolution, f, targets, circles)
        mu = self._subsample(len(targets)) if is_probing() else self
        with np.errstate(all="ignore"):
            on_line = mu._interaction(f, targets)
            if not circles:
                return mu._convolve(on_line, targets)
            if targets is not self._points:
                targets = fold(circles, targets)
            return mu._convolve(lambda z: on_line(nearest(circles, z)), targets)

    def pairwise(
        self, f: Callable[[Array, Array], ArrayLike], x: ArrayLike, smooth: bool = False
    ) -> Array:
        """∫ f(x, y) μ(dy), at each of the points x.

        Parameters
        ----------
        f : callable
            Maps two arrays of shape (m, d), whose rows are the pairs, to (m, k). It must be finite
            where x = y, as a particle meets itself.
        x : array_like of shape (n, d)
        smooth : bool
            By default the result is the direct sum over n·N pairs. If f is smooth in x and y, pass
            True: it is then interpolated, in O(n + N) operations for d ≤ 2.

        Returns
        -------
        ndarray of shape (n, k)

        Notes
        -----
        With ``smooth=True``, each column is within 1e-8 of the direct sum for d = 1, and within
        1e-6 for d = 2, relative to Σ_j |w_j| times the largest absolute value of that column of f.
        Every call checks this on true pairs. If f is too rough, or d ≥ 3, the result is the direct
        sum, with a warning. f is also called between the points, and its arguments may be stored
        by column.

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([1, 3]).pairwise(np.maximum, [2])
        array([[2.5]])

        For a standard normal cloud, ∫ cos(x y) μ(dy) is about exp(−x² / 2).

        >>> cloud = np.random.default_rng(0).standard_normal(100_000)
        >>> sums = mv.Measure(cloud).pairwise(lambda x, y: np.cos(x * y), cloud, smooth=True)
        >>> print(np.abs(sums[:, 0] - np.exp(-(cloud**2) / 2)).max() < 0.01)
        True
        """
        targets = self._targets(x)
        self._check_contract(interaction_contract.check_pair_function, f, targets)
        mu = self._subsample(len(targets)) if is_probing() else self
        return mu._pairwise(f, targets, smooth)

    def cdf(self, x: ArrayLike) -> Array:
        """μ((−∞, x]), at each of the points x, for d = 1. An atom at x counts.

        Parameters
        ----------
        x : array_like of shape (n, 1)

        Returns
        -------
        ndarray of shape (n, 1)

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([1, 2, 3, 4]).cdf([3])
        array([[0.75]])
        """
        if self._points.shape[1] != 1:
            raise ValueError(
                f"mu.cdf needs dimension 1, not {self._points.shape[1]}; take mu.marginal([0])"
            )
        targets = self._targets(x)
        mu = self._subsample(len(targets)) if is_probing() else self
        return mu._cdf(targets)[:, None]

    def marginal(self, columns: Sequence[int]) -> Self:
        """The law of some coordinates.

        Parameters
        ----------
        columns : sequence of int
            The coordinates, in the order wanted. They are counted from 0, as the columns of x are.
            The key `marginals` of a config counts from 1.

        Returns
        -------
        Measure

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([[1, 10], [3, 30]]).marginal([1]).mean()
        array([20.])
        """
        kept = checks.columns(columns, self._points.shape[1])
        part = self._copy()
        part._points = self._points.take(kept, axis=1)
        part._points.flags.writeable = False
        part._circles = {i: self._circles[k] for i, k in enumerate(kept) if k in self._circles}
        return part

    def weighted(self, g: Callable[[Array], ArrayLike]) -> Self:
        """The signed measure g(y) μ(dy), which is not normalised.

        Parameters
        ----------
        g : callable
            Maps shape (m, d) to (m, 1).

        Returns
        -------
        Measure

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([1, 3]).weighted(lambda y: y).mean()
        array([5.])
        """
        self._check_contract(interaction_contract.check_integrand, g, "the g of mu.weighted")
        part = self._weighted(g)
        part._can_lose_mass = False  # its mean is an integral by definition
        return part

    def normalize(self) -> Self:
        """The same measure with mass 1, such as the law of the survivors of an absorbing boundary.

        Returns
        -------
        Measure
            If every particle has been absorbed, its integrals are NaN.

        Raises
        ------
        ValueError
            If the mass is zero for another reason.

        Examples
        --------
        >>> import mvdensity as mv
        >>> mv.Measure([1, 3]).weighted(lambda y: y).normalize().mean()
        array([2.5])
        """
        part = self._copy()
        part._can_lose_mass = False
        if self._weights is not None:
            mass = self._get_mass()
            if mass == 0 and not self.lost:
                raise ValueError(
                    "a measure of mass 0 cannot be normalised. If its weights underflow, as "
                    "exp(−αf) does for a large α, use mu.tilt"
                )
            part._divide_masses(mass or np.nan)
        return part

    def tilt(self, log_weight: Callable[[Array], ArrayLike]) -> Self:
        """The probability measure that is proportional to exp(log_weight(y)) μ(dy).

        The largest exponent is subtracted first, so the weights can neither overflow nor all
        underflow.

        Parameters
        ----------
        log_weight : callable
            Maps shape (m, d) to (m, 1) or (m,). The value −inf removes a point.

        Returns
        -------
        Measure

        Examples
        --------
        The consensus point of f(y) = y² + 1000 with α = 100, where exp(−αf) itself is 0:

        >>> import mvdensity as mv
        >>> mv.Measure([1, 3]).tilt(lambda y: -100 * (y**2 + 1000)).mean()
        array([1.])
        """
        name = "the log_weight of mu.tilt"
        self._check_contract(interaction_contract.check_integrand, log_weight, name)
        exponents = checks.weight_values(log_weight, self._points, "tilt")
        if self._weights is not None:
            if self._weights.min() < 0:
                raise ValueError("mu.tilt needs a measure without negative weights")
            if not self._weights.any():
                return self.normalize()
            exponents = np.where(self._weights > 0, exponents, -np.inf)
        if exponents.max() == -np.inf:
            raise ValueError(f"{name} is −inf at every point of mu")
        return self._tilt(log_weight, exponents).normalize()

    def _check_contract(self, check: Callable[..., None], f: Any, *arguments: Any) -> None:
        """Call `check(f, points, *arguments)` if `f` is due.

        A lambda is a new object in every step. So a function is identified by its code, and by the
        number of functions that this measure was given before it.
        """
        if is_probing():
            return
        if self._schedule is None:
            check(f, self._points, *arguments)
            return
        self._usage.interaction_count = min(
            self._usage.interaction_count + 1, MAX_INTERACTION_INDEX
        )
        inner = f.func if isinstance(f, partial) else f
        key = hash(getattr(inner, "__code__", type(inner))), self._usage.interaction_count
        if self._schedule.count_call(key):
            check(f, self._points, *arguments)
            self._schedule.record_pass(key)

    def _subsample(self, target_count: int) -> DirectMeasure:
        """Return a measure of a few of the atoms, with about the same mass, for a probe."""
        count = PROBE_ROW_COUNT if target_count <= MAX_PROBE_TARGETS else 2
        points = subsample_rows(self._points, count)
        if self._weights is None:
            return DirectMeasure(points)
        scale = len(self._points) / len(points)
        return DirectMeasure(points, scale * subsample_rows(self._weights, count))

    def _copy(self) -> Self:
        """Return a copy whose atoms or masses may be replaced."""
        part = copy.copy(self)
        part._moments = {}
        return part

    def _with_flux(self, flux: float) -> Self:
        """Return a copy with another value of `flux`."""
        other = copy.copy(self)
        other._flux = flux
        return other

    def _get_mass(self) -> float:
        assert self._weights is not None
        return float(self._weights.sum())

    def _divide_masses(self, divisor: float) -> None:
        assert self._weights is not None
        self._weights = self._weights / divisor

    def _mean(self, f: Callable[[Array], ArrayLike] | None) -> Array:
        n = len(self._points)
        values = self._points if f is None else checks.rows(f(self._points), n)
        if self._weights is None:
            return np.einsum("nk->k", values) / float(n)
        return np.einsum("n,nk->k", self._weights, values)

    def _cov(self) -> Array:
        """Return the covariance matrix of a measure of mass 1."""
        centred = self._points - self._mean(None)
        if self._weights is None:
            return centred.T @ centred / len(centred)
        product = (centred.T * self._weights) @ centred
        return (product + product.T) / 2

    def _weighted(self, g: Callable[[Array], ArrayLike]) -> Self:
        values = checks.weight_values(g, self._points)
        part = self._copy()
        part._weights = values / len(values) if self._weights is None else values * self._weights
        return part

    def _tilt(self, log_weight: Callable[[Array], ArrayLike], exponents: Array) -> Self:
        """Return the measure weighted by exp(exponents − their maximum), one per atom."""
        return self._weighted(lambda y: np.exp(exponents - exponents.max()))

    def _pairwise(self, f: Callable[[Array, Array], ArrayLike], x: Array, smooth: bool) -> Array:
        def on_block(xs: Array, ys: Array) -> ArrayLike:
            return f(np.repeat(xs, len(ys), axis=0), np.tile(ys, (len(xs), 1)))

        return pair_sum(on_block, x, self._points, self._weights)

    def _interaction(self, f: Callable[[Array], ArrayLike], x: Array) -> Interaction:
        return interaction(f, singular_columns(f, x.shape[1]))

    def _convolve(self, f: Interaction, x: Array) -> Array:
        return difference_sum(f, x, self._points, self._weights)

    def _cdf(self, x: Array) -> Array:
        """Σ_j w_j 1(y_j ≤ x), by a search among the sorted atoms."""
        order = self._points[:, 0].argsort()
        counts = self._points[order, 0].searchsorted(x[:, 0], side="right")
        if self._weights is None:
            return counts / len(order)
        return np.append(0, self._weights[order].cumsum())[counts]

    def _targets(self, x: ArrayLike) -> Array:
        """x, checked. If it equals the measure's own points it is those, which saves work."""
        if x is self._points:
            return self._points
        targets = checks.points("x", x, self._points.shape[1])
        return self._points if np.array_equal(targets, self._points) else targets


def _get_read_only_view(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
