"""Warnings about arguments that are valid, but probably not what was meant."""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of, has_exits, inside
from mvdensity.core.model import Model
from mvdensity.fast.point_sets import representatives
from mvdensity.messages import warn

# A law that is centred on a wall has half its mass outside, and its mirror image is what is meant.
OUTSIDE_ERRORS = 5  # standard errors above that half

# The scales at which the paper's bandwidths fail, from their errors on normal laws.
TOO_NARROW = 2.5  # the least bandwidth, in standard deviations of a coordinate
TOO_WIDE = 12  # a standard deviation, in units of the largest bandwidth
SCALE_SAMPLE = 2048  # particles that are enough to tell
NORMAL_IQR = 1.35  # the interquartile range of a standard normal law


class OutsideWarning(RuntimeWarning):
    """Much of a law lies outside the region that was given for it."""


class ScaleWarning(RuntimeWarning):
    """The particles are far from the unit scale that the paper's rules assume."""


def warn_of_start_outside(model: Model, sample: Array) -> None:
    """If most of this sample of the initial law lies past a wall."""
    n, d = sample.shape
    domain = domain_of(model.domain, d)
    if not domain:
        return
    outside = n - inside(domain, sample).sum()
    if outside > n / 2 + OUTSIDE_ERRORS * n**0.5 / 2:
        fate = "meets a wall at time 0" if has_exits(domain) else "is mirrored into it"
        warn(
            f"{outside / n:.0%} of the initial law lies outside the domain, and {fate}. "
            "If that is not meant, give an initial law that lies inside",
            OutsideWarning,
            severity=outside / n,
        )


def warn_of_scale(particles: Array, weights: Array | None, least: float, most: float) -> None:
    """The paper's bandwidths, here from `least` to `most`, suit a spread of about 1."""
    if weights is None:
        few = particles[:: len(particles) // SCALE_SAMPLE + 1]
    else:
        few = representatives(particles, weights, SCALE_SAMPLE)
    ordered = np.sort(few, axis=0)
    quarter = len(few) // 4
    widest = np.max(ordered[-1 - quarter] - ordered[quarter]) / NORMAL_IQR
    narrowest = few.std(axis=0).min()
    if widest > TOO_WIDE * most:
        spread, harm = widest, "noisy"
    elif least > TOO_NARROW * narrowest:
        spread, harm = narrowest, "far too smooth"
    else:
        return
    warn(
        f"the paper's bandwidths assume a unit scale, but a coordinate has a spread of "
        f"{spread:.2g}, so the result is {harm}. Rescale the particles, or use `estimate`",
        ScaleWarning,
    )
