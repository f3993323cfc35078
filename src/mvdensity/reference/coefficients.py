"""The coefficients b and D = σ²/2, and what the nodes or the steps would miss of them."""

import bisect
from dataclasses import dataclass, field

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import coefficients_at
from mvdensity.core.domains import Axis
from mvdensity.core.model import Model
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure, measure_of
from mvdensity.reference.elements import Law, basis
from mvdensity.reference.fokker_planck import ORDER
from mvdensity.reference.time_scan import TimeScan, clip_time, misfit

# In t. A *piece* is a stretch of time over which the coefficients are smooth.
LONGEST_PIECE = 1 / 16  # of the horizon, so that each is scanned where the law then is
FIRST_PIECE = 1 / 256  # the pieces then double, as a law changes fastest at the start
SLIVER = 1.01  # a piece is stretched by up to this factor to reach the horizon
LEVELS = 1 / (1 + np.exp(-np.linspace(-7, 7, 15)))  # of the quantiles at which they are looked at
ATOM_LEVELS = np.linspace(0.07, 0.94, 6)  # of a rough stand-in for the law, without symmetry
SOME_LOSS = 1e-3  # the least `lost` of that stand-in, as the loss may begin within the piece

# A switch with the law, within a step.
SWITCH_POINTS = 4  # it must show at so many points; a jump in x that passes fewer is the mesh's
SWITCH_GAIN = 300  # extrapolation magnifies what a jump does to the stages, and a fit hides most

# In x.
PROBES = (np.arange(32) + 0.5) / 16 - 1  # evenly spaced in each element, as [−1, 1]
AT_PROBES = basis(PROBES).T
CONVOLUTION_NOISE = 3e-8  # relative; a fast convolution is no smoother
JUMP_SHARE = 0.8  # of the drift's variation in an element, between two successive points
LEAST_JUMP = 1e-3  # relative to the drift


@dataclass
class Problem:
    """An equation, and what each run learns of its coefficients and hands to the next."""

    model: Model
    axis: Axis
    horizon: float
    breaks: list[float] = field(default_factory=lambda: [0.0])  # the ends of the pieces so far
    may_switch: bool = True  # whether the coefficients may change abruptly with the law

    def coefficients(self, t: float, x: Array, mu: Measure) -> Array:
        """b and D at the points x, (n,): shape (2, n)."""
        values = coefficients_at(self.model, clip_time(t, self.horizon), x[:, None], mu)[..., 0]
        values[1] /= 2
        return values

    def atoms(self, y: Array) -> Measure:
        """The measure with equal masses at these few places."""
        return measure_of(self.axis.fold(y)[:, None], Convolver(warns=False), {0: self.axis})

    def piece(self, law: Law, t: float) -> list[float]:
        """The ends of the piece that holds t. No step may cross them."""
        if self.breaks[-1] <= t:
            self.breaks.append(self._next_break(law, t))
        after = bisect.bisect_right(self.breaks, t)
        return self.breaks[after - 1 : after + 1]

    def _next_break(self, law: Law, t: float) -> float:
        x = self.axis.fold(law.quantiles(LEVELS))
        x = np.nextafter(x, x.mean())  # off any wall
        mu = self.atoms(law.quantiles(ATOM_LEVELS))
        if self.axis.exits:  # so that a pulse shows which acts through the loss
            mu = mu.weighted(lambda y: np.full_like(y, law.mass))
            mu.lost = max(law.lost, SOME_LOSS)
            mu._flux = max(law.flux, SOME_LOSS / self.horizon)
        rest = self.horizon - t
        longest = min(LONGEST_PIECE * self.horizon, max(t, FIRST_PIECE * self.horizon))
        if SLIVER * longest > rest:
            longest = rest
        scan = TimeScan(self.model, x[:, None], mu, law.scale, self.horizon)
        length = scan.smooth_length(t, longest)
        return self.horizon if length == rest else t + length


def missed_on_the_way(rates: Array) -> float:
    """How far rates along a step, (times, 2, points), are from what the step can integrate.

    At each point, that is the mean distance of the two rates from their least-squares polynomials
    of degree ORDER, added. The result is SWITCH_GAIN times the SWITCH_POINTS-th largest of those.
    """
    rates = np.nan_to_num(rates, posinf=0, neginf=0).reshape(len(rates), -1)
    missed = misfit(rates, np.linspace(-1, 1, len(rates)), ORDER).mean(axis=0)
    by_point = missed.reshape(2, -1).sum(axis=0)
    return SWITCH_GAIN * float(np.sort(by_point)[-SWITCH_POINTS])


def missed_detail(
    law: Law, local: Array, probed: Array, horizon: float
) -> tuple[Array, np.ndarray]:
    """The share of the mass that each element would misplace, and those in which the drift jumps.

    `local` and `probed` hold b and D at the nodes and at the probes of each element. With δb and δD
    for what interpolation misses of them, the flux is wrong by about δb p + δD p / s, where p is
    the density and s the law's scale. That displaces the density by the flux over the speed at
    which an element of width w forgets it, and the share of the mass is taken as s times that:

        (δb min(p s, 1) + δD p) / (|b| + D / w + s / T).

    The last term stands for an error that lasts to the horizon T. A jump that the nodes show is no
    error, as it is integrated apart.
    """
    widths = law.mesh.widths
    probed = probed.reshape(2, -1, len(PROBES))
    size = np.abs(probed).mean(axis=2)
    missed = np.abs(probed - local @ AT_PROBES).mean(axis=2)
    missed = np.maximum(missed - CONVOLUTION_NOISE * size, 0)
    jumps = has_jump(np.hstack([local[0, :, :1], probed[0], local[0, :, -1:]]))
    missed[0, jumps & has_jump(local[0])] = 0
    density = np.abs(law.local).max(axis=1)
    flux = missed[0] * np.minimum(density * law.scale, 1) + missed[1] * density
    return flux * widths / ((size[0] + law.scale / horizon) * widths + size[1]), jumps


def has_jump(drift: Array) -> np.ndarray:
    """The rows in which the drift changes mostly between one pair of points."""
    changes = np.abs(np.diff(drift, axis=1))
    largest = changes.max(axis=1)
    is_sudden = largest > JUMP_SHARE * changes.sum(axis=1)
    return is_sudden & (largest > LEAST_JUMP * np.abs(drift).max(axis=1))


def require_finite(values: Array, t: float, x: Array) -> Array:
    """b and D at the points x, or an ArithmeticError that says where one is not finite."""
    if not np.isfinite(values).all():
        which, row = np.argwhere(~np.isfinite(values))[0]
        point = ", ".join(f"{value:.4g}" for value in np.atleast_1d(x[row]))
        where = f"x = {point}. If the equation does not live there, give the model a `domain`"
        if not np.isfinite(values[which]).any():
            where = "at any x: an integral of mu may weigh tails that are too thin for the grid"
        raise ArithmeticError(
            f"the {('drift', 'diffusion')[which]} is not finite at t = {t:.4g}, {where}"
        )
    return values
