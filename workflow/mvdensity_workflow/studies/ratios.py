"""The ratio of two methods' mean errors, when both were run on the same samples."""

from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import standard_error_of_mean


def ratio_of_means(errors: Array, baseline: Array) -> tuple[Array, Array]:
    """r = mean(a) / mean(b) over R repeats, and its standard error by the delta method.

    That is sd(a − r b) / (mean(b) √R), in which the noise that the two methods share cancels.
    `baseline` is (R,), and `errors` is (R,) or, for several methods, (methods, R).
    """
    ratio = errors.mean(axis=-1) / baseline.mean()
    residuals = errors - ratio[..., None] * baseline
    return ratio, standard_error_of_mean(residuals.T) / baseline.mean()
