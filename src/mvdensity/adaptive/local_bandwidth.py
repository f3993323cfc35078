"""Narrow the bandwidth where the particles prove that it hides a feature. For d = 1.

A spike of small mass is nearly invisible in the spectrum, but stands out where it is. So around
each particle at which two successive rungs of a `Ladder` differ, the estimate slides down to the
narrower one:

    μ̂ = μ̂_0 + Σ_k s_k (μ̂_{k+1} − μ̂_k),

where the share s_k(x) is 1 near such a particle of rung k or of a later one, and 0 far from all.
"""

from collections.abc import Callable

import numpy as np

from mvdensity.adaptive.ladder import Ladder
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.walls import sloped
from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Domain

RATIO = 2**-0.5  # between rungs
RUNGS = 10  # below the first, down to a 32nd of its bandwidth
PROBES = 2048  # so a spike with a thousandth of the mass has two
RADIUS = 0.5  # in bandwidths: a share is 1 this far, and fades out over as much again

Function = Callable[[Array], Array]  # of points, shape (n,)


def narrowed(
    sample: Sample, domain: Domain, order: int, first: Function
) -> tuple[Function, Function]:
    """The density and its bandwidth. The `first` rung, μ̂_0, has a bandwidth of 1."""
    axis = domain.get(0, LINE)
    ladder = Ladder(sample, domain, order, widest=1.0, ratio=RATIO, probes=PROBES)
    ladder.extend(RUNGS + 1)
    too_wide_at = [ladder.probes[ladder.differ(k, k + 1), 0] for k in range(RUNGS)]
    while too_wide_at and not len(too_wide_at[-1]):
        too_wide_at.pop()

    def shares(x: Array) -> Array:
        x = axis.fold(x)
        own = np.zeros((len(too_wide_at), len(x)))
        for k, places in enumerate(too_wide_at):
            if len(places):
                images = np.sort(axis.images(places, 2 * RADIUS), axis=None)
                after = np.minimum(np.searchsorted(images, x), len(images) - 1)
                distance = np.abs(images[[after - 1, after]] - x).min(axis=0)
                own[k] = np.clip(2 - distance / (RADIUS * ladder.width(k)), 0, 1)
        return np.maximum.accumulate(own[::-1])[::-1]

    def density(x: Array) -> Array:
        widths = [ladder.width(k) for k in range(len(too_wide_at) + 1)]
        rungs = sloped(domain, sample, x[:, None], order, widths)
        rungs[0] = first(axis.fold(x))
        return rungs[0] + (shares(x) * np.diff(rungs, axis=0)).sum(axis=0)

    def bandwidth(x: Array) -> Array:
        return RATIO ** shares(x).sum(axis=0)

    return density, bandwidth
