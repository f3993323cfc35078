"""The true density at one of an experiment's `times`."""

import warnings

import numpy as np

from mvdensity import Model, ModelError, reference_density
from mvdensity.core.checks import Array


def true_density_at(model: Model, x: Array, time: float, tolerance: float) -> Array | float:
    """NaN at time 0, and where it cannot be found: the estimates are still worth drawing."""
    if time == 0:
        return np.nan
    try:
        return reference_density(model, x, horizon=time, tolerance=tolerance)
    except ModelError:
        raise
    except ValueError as error:
        warnings.warn(f"at time {time:g} the true density is left out: {error}", stacklevel=1)
        return np.nan
