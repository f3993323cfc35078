"""Robust whitening: coordinates in which a sample has no correlation, and a spread of 1.

A *frame* is a matrix W, and the coordinates in it are points @ W.

References
----------
J. T. Kent and D. E. Tyler, Redescending M-estimates of multivariate location and scatter, Annals of
Statistics 19 (1991).
"""

import numpy as np

from mvdensity.adaptive.sample import Sample
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, rescaled
from mvdensity.fast.point_sets import interquartile_range, representatives

OBLIQUE = 0.85  # from this correlation on, shearing the kernel gains more than following the walls
COLLINEAR = 1e-8  # the least variance of a direction, where each coordinate has 1
INVOLVED = 1e-3  # the share of that direction from which a coordinate is named
FARTHEST = 1e11  # an outlier is brought in to here, where a mesh still has digits
MOST = 20_000  # particles that are enough for a correlation
DEGREES_OF_FREEDOM = 4  # of the fitted Student law: it bears outliers, and loses little without
ITERATIONS = 30  # of that fit


def standardise(sample: Sample, domain: Domain, may_leave_walls: bool) -> tuple[Array, Domain]:
    """A frame with uncorrelated coordinates of interquartile range 1, and the domain to use in it.

    The particles are centred. A coordinate with a domain is only scaled, so that its ends stay
    parallel to an axis. But if two coordinates between walls are strongly correlated and the frame
    `may_leave_walls`, it is sheared all the same, and the domain that is returned is empty.
    """
    d = sample.points.shape[1]
    frame = np.diag(1 / _spread(sample.points, sample.weights))
    if d == 1:
        return frame, domain
    scatter = _scatter(sample.points @ frame, sample.weights)
    is_oblique = scatter[0, 1] ** 2 > OBLIQUE**2 * scatter[0, 0] * scatter[1, 1]
    walled = [k for k, axis in domain.items() if axis.wall_positions]
    if may_leave_walls and is_oblique and len(walled) == d == 2:
        domain = {}
    frame = frame @ _whitening(scatter, domain)
    return frame / _spread(sample.points @ frame, sample.weights), domain


def in_frame(frame: Array, sample: Sample, domain: Domain) -> tuple[Sample, Domain]:
    """The sample and its domain in the coordinates of this frame."""
    points = moved(sample.points, frame, domain).clip(-FARTHEST, FARTHEST)
    return sample.at(points), rescaled(domain, np.zeros(len(frame)), 1 / np.diag(frame))


def moved(points: Array, frame: Array, domain: Domain) -> Array:
    """points @ frame, rounded as `rescaled` rounds, so that a point on a wall stays on it."""
    result = points @ frame
    bounded = list(domain)
    result[:, bounded] = points[:, bounded] / (1 / np.diag(frame)[bounded])
    return result


def _whitening(scatter: Array, domain: Domain) -> Array:
    """Regress the free coordinates on those between walls, and whiten the residuals.

    With the residuals' covariance D R D, for a correlation matrix R, that is by D⁻¹ R^(−1/2).
    """
    walled = [k for k, axis in domain.items() if axis.wall_positions]
    free = [k for k in range(len(scatter)) if k not in domain]
    slopes = np.linalg.solve(scatter[np.ix_(walled, walled)], scatter[np.ix_(walled, free)])
    residual = scatter[np.ix_(free, free)] - scatter[np.ix_(free, walled)] @ slopes
    deviations = np.diag(residual) ** 0.5
    variances, directions = np.linalg.eigh(residual / np.outer(deviations, deviations))
    root = directions / variances**0.5 @ directions.T / deviations[:, None]
    change = np.eye(len(scatter))
    change[np.ix_(free, free)] = root
    change[np.ix_(walled, free)] = -slopes @ root
    return change


def _spread(points: Array, weights: Array) -> Array:
    spread = interquartile_range(points, weights)
    if not spread.all():
        raise ValueError(
            f"half or more of the mass has one value of coordinate {spread.argmin() + 1}, "
            "so the law has no density to estimate"
        )
    return spread


def _scatter(points: Array, weights: Array) -> Array:
    """A covariance that outliers do not sway: that of a fitted Student law, up to a factor.

    Each round takes the mean and the covariance with the weights w / (ν + r²), where r is a point's
    Mahalanobis distance from the last round.
    """
    n, d = points.shape
    points = points.clip(-FARTHEST, FARTHEST)
    if n > MOST:
        points, weights = representatives(points, weights, MOST), np.ones(MOST)
    centred = points
    scatter = np.eye(d)
    for _ in range(ITERATIONS):
        squares = (centred @ np.linalg.inv(scatter) * centred).sum(axis=1)
        shares = weights / (DEGREES_OF_FREEDOM + squares)
        centred = points - shares @ points / shares.sum()
        scatter = centred.T @ (centred * shares[:, None]) / shares.sum()
        _require_full_rank(scatter)
    return scatter


def _require_full_rank(scatter: Array) -> None:
    deviations = np.diag(scatter) ** 0.5
    variances, directions = np.linalg.eigh(scatter / np.outer(deviations, deviations))
    if variances[0] < COLLINEAR:
        named = ", ".join(str(k + 1) for k in np.flatnonzero(np.abs(directions[:, 0]) > INVOLVED))
        raise ValueError(
            f"coordinates {named} are collinear, so the law has no density in dimension "
            f"{len(scatter)}: leave one of them out"
        )
