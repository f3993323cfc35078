"""A density estimate with nothing to tune: the stages of this package, put together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.adaptive.frame import in_frame, moved, standardise
from mvdensity.adaptive.local_bandwidth import narrowed
from mvdensity.adaptive.pieces import Pieces, cut, if_cells_are_uneven
from mvdensity.adaptive.quasi_optimality import quasi_optimal
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.spectral_bandwidth import kernel_frame, normal_reference
from mvdensity.adaptive.tails import extrema, without_false_modes
from mvdensity.adaptive.ties import untie
from mvdensity.adaptive.two_stage import MeshEstimates
from mvdensity.adaptive.walls import sloped
from mvdensity.core import checks, domains
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, DomainLike, Interval
from mvdensity.core.particles import resolve_domain
from mvdensity.fast.point_sets import quantiles
from mvdensity.fast.smoothing import smooth_on
from mvdensity.messages import span, summary, warn
from mvdensity.results import Result
from mvdensity.stepping.noises import NOISES

ORDER = 9  # the highest of the paper's, and the best there on smooth laws
ORIGIN_SAMPLE = 1024  # rows that are enough to find a value amid the others
MANY_MODES = 30  # more are rather a comb of near-copies than the law's
RIPPLE = 1e-6  # of the peak: a smaller rise makes no mode

# Too few particles: the least integrated squared error for a normal law, over ∫ f².
DOUBTFUL = 0.2
HOPELESS = 0.8
SIZE_ROUNDING = 0.01  # an effective size of d + 1 may come out a little lower
FEWEST_SURVIVORS = 5  # per coordinate; fewer are left out, as a run may well end with so few


class SampleWarning(RuntimeWarning):
    """The sample is not of the kind that the estimate is made for."""


@dataclass(frozen=True)
class Estimate(Result):
    """The result of `estimate`."""

    density: Array
    bandwidth: Array
    order: int
    x: Array
    _particles: int

    def __repr__(self) -> str:
        return summary(self, f"bandwidth {span(self.bandwidth)}, order {self.order}")

    def _columns(self) -> dict[str, Any]:
        by_coordinate = self.bandwidth.reshape(self._points().shape)
        return {
            "order": self.order,
            "n": self._particles,
            "repeat": 0,
            **self._coordinates(),
            "density": self.density,
            "bandwidth": np.exp(np.log(by_coordinate).mean(axis=1)),  # their geometric mean
        }


def estimate(
    particles: ArrayLike,
    x: ArrayLike,
    *,
    nonnegative: bool = False,
    domain: DomainLike = None,
    weights: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    noise: str = "independent",
) -> Estimate:
    """Estimate a density, with the bandwidth and the kernel's shape read off the particles.

    Parameters
    ----------
    particles : array_like of shape (N,) or (N, d)
        Values may be repeated or rounded.
    x : array_like of shape (n,) or (n, d)
        The points at which the density is wanted.
    nonnegative : bool
        For d ≥ 3, take the Gaussian kernel in place of one of order 9, so that the result cannot be
        negative. For d ≤ 2 it never is.
    domain : Circle, Interval or list, optional
        As for `Model`. The estimate wraps around a circle, and follows a slope at a wall. It
        is only mirrored there if d ≥ 3 and `nonnegative` is set, or if there are over 8 walls.
        With absorbing walls, it is the density of the survivors, and has their mass. The default
        is the domain that simulated particles carry.
    weights : array_like of shape (N,), optional
        Importance weights: non-negative, and of any sum.
    counts : array_like of shape (N,), optional
        How often each row was observed: whole numbers, with a sum of at most 10¹⁵. This stands
        for the repeated rows, without their memory. Any weight is that of one observation.
    noise : {"independent", "stratified", "coupled"}
        That of `simulate`. Stratified particles bear a smaller bandwidth.

    Returns
    -------
    Estimate
        With `x` as given; `density`, of shape (n,); the kernel's `order`; and `bandwidth`, shaped
        as x, which is that of a kernel that smooths about as much along each axis. The density is
        not `kde` at that bandwidth. The methods `to_frame` and `plot` give a table and a picture.

    Raises
    ------
    ValueError
        If the sample has no density: it repeats fewer than five values, or has collinear
        coordinates. Also if it is far too small for its dimension.

    Warns
    -----
    RuntimeWarning
        Of an atom, which is left out along with its mass; of coarse rounding; of a histogram
        with uneven cells; of a comb of modes; and of too few particles or survivors.

    Notes
    -----
    A first bandwidth minimises the integrated squared error, as estimated from the empirical
    characteristic function [1]_. For d ≤ 2, a pilot estimate is then corrected by a kernel estimate
    of the law's ratio to it [2]_, and a few bandwidths are averaged by their estimated risk. For
    d = 1, the bandwidth also narrows where a feature stands out from the noise, and widens where a
    mode does not.

    With stratified noise there is one bandwidth instead: that at which the estimate changes least
    (the quasi-optimality rule).

    For d ≤ 2 the result is a true density. It is not negative, and has the mass 1 to about 1e-3.
    A shift of a coordinate, or a change of its units, carries over to the result.

    ==================  ==========================================================================
    in the sample       what happens
    ==================  ==========================================================================
    weights             The bandwidth follows the effective size (Σw)² / Σw². A weight of 0
                        removes its row. Counts are no weights: as such, they would be smoothed
                        like a sample with as many particles as rows.
    counts              Up to a sum of 2¹⁸, the rows are repeated. Beyond it, about so many points
                        stand for them. The result is then about as accurate as that of the repeated
                        rows, and differs from it by about its own error at most. The cells of a
                        histogram must be evenly spaced, on a linear or a logarithmic scale.
    repeated values     Values that are equal or nearly so, as from a Markov chain or from
                        resampling, are one observation with more weight.
    rounded values      They are spread over their cells again, as if rounded to the nearest.
    an atom             A value that is far more frequent than those around it is left out, with a
                        warning that gives its place and its mass p. The estimate has mass 1 − p.
    correlation         The kernel is sheared with the sample.
    a sparse tail       For d = 1, the kernel widens until no mode is left that could be chance.
    ==================  ==========================================================================

    References
    ----------
    .. [1] S.-T. Chiu, Bandwidth selection for kernel density estimation, Annals of Statistics 19
       (1991).
    .. [2] M. C. Jones, O. Linton and J. P. Nielsen, A simple bias reduction method for density
       estimation, Biometrika 82 (1995).

    Examples
    --------
    >>> import mvdensity as mv
    >>> particles = np.random.default_rng(0).standard_normal(100_000)
    >>> mv.estimate(particles, [0.0, 1.0]).density.round(2)
    array([0.4 , 0.24])
    """
    result, caveats = estimate_with_caveats(
        particles, x, nonnegative, domain, weights, counts, noise
    )
    if caveats:
        warn("; ".join(caveats), SampleWarning)
    return result


def estimate_with_caveats(
    particles: ArrayLike,
    x: ArrayLike,
    nonnegative: bool = False,
    domain: DomainLike = None,
    weights: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    noise: str = "independent",
) -> tuple[Estimate, list[str]]:
    """`estimate`, which returns what it would warn of."""
    given = checks.points("particles", particles)
    rows, d = given.shape
    tally = None if counts is None else checks.counts(counts, rows)
    n = checks.whole("the number of particles", rows, 2) if tally is None else int(tally.sum())
    if n <= d:
        raise ValueError(
            f"{n} particles cannot show a density in dimension {d}. If a row is a coordinate, "
            "as for SciPy, transpose the array"
        )
    points = checks.points("x", x, d)
    asked = points.reshape(np.shape(x)).copy()
    axes = resolve_domain(domain, particles, d)
    shares = np.full(rows, 1 / rows) if weights is None else checks.weights(weights, rows)
    is_stratified = checks.one_of("noise", noise, NOISES) == "stratified"
    order = 1 if nonnegative and d > 2 else ORDER
    of_cells = [] if tally is None else if_cells_are_uneven(given, tally)
    given = domains.particles_in(axes, given, shares if tally is None else shares * tally)
    pieces = None
    if tally is not None:
        given, shares, pieces = _in_pieces(given, shares, tally)
    mass_alive = 1.0
    if domains.has_exits(axes):
        is_alive = domains.survives(axes, given) & (shares > 0)
        given, shares, mass_alive = given[is_alive], shares[is_alive], shares[is_alive].sum()
        pieces = pieces.select(is_alive) if pieces else None
        alive = int(pieces.observations.sum()) if pieces else len(given)
        if too_few_survive(alive, n, d):
            nothing = Estimate(np.zeros(len(points)), np.full(asked.shape, np.nan), order, asked, n)
            return nothing, if_survivors_left_out(alive, mass_alive)
        shares /= mass_alive
        # The boundary correction follows the density down to 0 at such a wall, as any other slope.
        axes = {k: Interval(a.lower, a.upper) if a.exits else a for k, a in axes.items()}
    is_inside = domains.inside(axes, points)
    points = domains.fold(axes, points)
    if d == 1 and not pieces:  # every later sort and search is then quick
        by_value = np.argsort(given[:, 0])
        given, shares = given[by_value], shares[by_value]

    origin = _origin(given[shares > 0])
    axes = domains.rescaled(axes, origin, np.ones(d))
    sample, mass, caveats = untie(given - origin, shares, axes, origin, pieces)
    caveats += of_cells
    caveats += _if_too_few(sample.size, d, order)
    centre = quantiles(sample.points, sample.weights, [0.5])[0]
    sample = sample.at(sample.points - centre)
    axes = domains.rescaled(axes, centre, np.ones(d))
    points = points - origin - centre

    density, bandwidth = _fit(sample, axes, points, order, is_stratified)
    if d == 1 and not is_stratified:
        caveats += _if_many_modes(points[:, 0], density)
    bandwidth = np.broadcast_to(bandwidth, points.shape).reshape(asked.shape).copy()
    density = np.where(is_inside, density * mass * mass_alive, 0)
    return Estimate(density, bandwidth, order, asked, n), caveats


def _in_pieces(points: Array, shares: Array, counts: Array) -> tuple[Array, Array, Pieces | None]:
    """A point and a share for each piece. Pieces of one observation are ordinary particles."""
    pieces = cut(counts)
    shares = checks.weights(shares[pieces.row] * pieces.observations, len(pieces.row))
    return points[pieces.row], shares, pieces if pieces.observations.max() > 1 else None


def too_few_survive(alive: int, n: int, d: int) -> bool:
    """Whether the walls have absorbed so many of n particles that the rest show no density."""
    return alive < min(FEWEST_SURVIVORS * d, n)


def if_survivors_left_out(count: int, mass: float) -> list[str]:
    """The caveat for a density of 0, where so few particles have survived."""
    if not count:
        return []
    return [
        f"too few particles survive to show a density, so the estimate is 0. They are {count}, "
        f"with the mass {mass:.2g}"
    ]


def _origin(points: Array) -> Array:
    """A value amid those of each coordinate.

    Far from 0, as for timestamps, float64 itself rounds the values. Measured from here, there is
    room between them to spread them out. The median of the distinct values is not swayed by an
    atom, such as a fill value.
    """
    distinct = map(np.unique, points[:: len(points) // ORIGIN_SAMPLE + 1].T)
    return np.array([values[len(values) // 2] for values in distinct])


def _if_too_few(size: float, d: int, order: int) -> list[str]:
    _, error = normal_reference(size, d, order)
    few = f"an effective size of {size:.4g} is too small for a density in dimension {d}"
    if size < d + 1 - SIZE_ROUNDING or error > HOPELESS:
        raise ValueError(f"{few}: take more particles, or fewer coordinates")
    if error > DOUBTFUL:
        return [f"{few}: even a normal law would be {error**0.5:.0%} off"]
    return []


def _if_many_modes(x: Array, density: Array) -> list[str]:
    peaks, _ = extrema(density[np.argsort(x)], RIPPLE * density.max())
    if len(peaks) <= MANY_MODES:
        return []
    return [
        f"the estimate has {len(peaks)} modes. If the particles are jittered copies of fewer, "
        "give them without the jitter, or choose a bandwidth for `kde`"
    ]


def _fit(
    sample: Sample, domain: Domain, x: Array, order: int, is_stratified: bool
) -> tuple[Array, Array]:
    """The density at x, and its bandwidth along each axis. The sample is centred."""
    d = x.shape[1]
    frame, kept_domain = standardise(sample, domain, may_leave_walls=not is_stratified)
    if not is_stratified:
        frame = kernel_frame(frame, sample, kept_domain, order)
    sample, axes = in_frame(frame, sample, kept_domain)
    z = moved(x, frame, kept_domain)

    def within_walls(points: Array) -> Array:
        return domains.inside(domain, points @ np.linalg.inv(frame))

    widths = np.ones(d)
    if is_stratified:
        density, widths = quasi_optimal(sample, axes, z, order)
    elif d == 1:
        density, widths = _on_line(sample, axes, z, order)
    elif d == 2:
        from scipy.interpolate import interpn

        mesh = MeshEstimates(sample, axes, order, None if kept_domain == domain else within_walls)
        values, widths = mesh.best()
        density = interpn(mesh.nodes, values, z, bounds_error=False, fill_value=0)
    elif order == 1:  # a slope at a wall could make it negative
        density = smooth_on(axes, sample.points, z, [(order, 1.0)], sample.weights)[0]
    else:
        density = sloped(axes, sample, z, order, [1.0])[0]
    # A step of 1 along axis i is row i of the frame, and that many bandwidths long.
    bandwidths_per_unit = np.hypot.reduce(frame / widths[..., None, :], -1)
    return density * np.linalg.det(frame), 1 / bandwidths_per_unit


def _on_line(sample: Sample, domain: Domain, x: Array, order: int) -> tuple[Array, Array]:
    """One bandwidth; then narrower where a feature is proven, and wider where a mode is not."""
    mesh = MeshEstimates(sample, domain, order, None)
    values, (width,) = mesh.best()
    frame = np.array([[1 / width]])
    nodes = mesh.nodes[0] / width
    x = moved(x, frame, domain)[:, 0]
    sample, domain = in_frame(frame, sample, domain)
    kernel = narrowed(sample, domain, order, lambda t: np.interp(t, nodes, values * width))
    density, bandwidth = without_false_modes(sample, domain.get(0, domains.LINE), *kernel, x)
    return density / width, bandwidth[:, None] * width
