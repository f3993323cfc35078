"""What both solvers need to know of an initial law: whether it has a density, and where."""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.distributions import Distribution
from mvdensity.core.laws import Density, Dirac, Normal
from mvdensity.core.model import Model
from mvdensity.core.noise import generator

SAMPLE_SIZE = 4096  # points that show where a distribution has its mass
TAIL_GROWTH = 1.25  # the factor by which an end of the box moves outwards
MAX_TAIL_STEPS = 200


def require_initial_density(model: Model) -> None:
    """Raise a ValueError unless the solvers can put the initial law on a grid."""
    law = model.initial
    if isinstance(law, Normal | Dirac | Density):
        return
    if not (isinstance(law, Distribution) and law.has_density):
        raise ValueError(
            "reference_density requires model.initial to have a density, and cannot read a "
            "sampler: start from Normal, Dirac, Density or a continuous scipy.stats distribution, "
            f"or give the model's with_exact_density. Got {law!r:.60}"
        )


def find_support_box(law: Distribution, tail_mass: float) -> tuple[Array, Array]:
    """Return the lower and upper corners of a box that omits about `tail_mass` on each side.

    On each side, the search starts at the extreme point of a sample, and moves away from the
    median. It stops at the end of the support, or where the density, relative to its median, times
    the distance, relative to the first one, is below `tail_mass`.
    """
    sample = law(generator(0), SAMPLE_SIZE)
    d = sample.shape[1]
    median = np.median(sample, axis=0)
    typical_density = np.median(law.evaluate_density(sample))
    support = np.broadcast_to(np.reshape(law.get_support(), (2, -1)), (2, d))
    factors = TAIL_GROWTH ** np.arange(MAX_TAIL_STEPS)
    box = np.empty((2, d))
    for side, find_extreme in enumerate((np.argmin, np.argmax)):
        for k in range(d):
            ray = median + factors[:, None] * (sample[find_extreme(sample[:, k])] - median)
            is_negligible = ~(factors * law.evaluate_density(ray) > tail_mass * typical_density)
            box[side, k] = ray[is_negligible.argmax() if is_negligible.any() else -1, k]
    return box[0].clip(*support), box[1].clip(*support)
