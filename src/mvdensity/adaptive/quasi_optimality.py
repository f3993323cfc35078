"""A bandwidth for stratified particles, by the quasi-optimality rule of Tikhonov and Glasko.

Their noise is far lower than their number says, and not known. Down a `Ladder`, successive
estimates differ by their bias at first, and by their noise in the end. The rule takes the two rungs
that differ least, in the sup norm, which needs no model of the noise. The bandwidth is then half a
rung wider than the wider of the two.

Wide kernels can agree because all of them miss a feature. So a rung is passed over if a narrower
one differs from it by more than the noise of independent particles, which is an upper bound.

References
----------
F. Bauer and M. Reiß, Regularization independent of the noise level: an analysis of
quasi-optimality, Inverse Problems 24 (2008).
"""

import numpy as np

from mvdensity.adaptive.ladder import Ladder
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.spectral_bandwidth import normal_reference
from mvdensity.adaptive.walls import sloped
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain

RATIO = 2 ** (-1 / 3)  # between rungs; the bias of order 9 grows tenfold over one
MAX_RUNGS = 45
# Rungs that are added at a time, by dimension. Narrow ones are cheap on the line, and dear beyond.
BATCH = {1: 21, 2: 9}
BATCH_IN_SPACE = 5
PROBES = {1: 512, 2: 1024}  # more would reach into tails where particles are too few to be even
PROBES_IN_SPACE = 128  # each is a direct sum there


def quasi_optimal(sample: Sample, domain: Domain, x: Array, order: int) -> tuple[Array, Array]:
    """The estimate at x, and its bandwidth along each axis, for a standardised sample."""
    d = sample.points.shape[1]
    widest, _ = normal_reference(sample.size, d, order)
    ladder = Ladder(sample, domain, order, widest, RATIO, PROBES.get(d, PROBES_IN_SPACE))
    rungs = best = 0
    while best >= rungs - 2 and rungs < MAX_RUNGS:  # until the least change is not the last
        ladder.extend(min(BATCH.get(d, BATCH_IN_SPACE), MAX_RUNGS - rungs))
        rungs = len(ladder.estimates)
        best = _least_change(ladder)
    width = ladder.width(best - 0.5)
    return sloped(domain, sample, x, order, [width])[0].clip(0), np.full(d, width)


def _least_change(ladder: Ladder) -> int:
    """The rung that differs least from the next, from the first on that no narrower contradicts."""
    rungs = len(ladder.estimates)
    first = 0
    while first < rungs - 2 and any(ladder.differ(first, k).any() for k in range(first + 1, rungs)):
        first += 1
    changes = np.abs(np.diff(ladder.estimates[first:], axis=0)).max(axis=1)
    return first + int(changes.argmin())
