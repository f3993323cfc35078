"""A `scipy.stats` distribution as an initial law: frozen, multivariate or new-style."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.errors import ModelError


def is_distribution(value: Any) -> bool:
    """Return whether `value` has the interface of a `scipy.stats` distribution."""
    is_new_style = hasattr(value, "sample") and hasattr(value, "icdf")
    return is_new_style or hasattr(value, "rvs") or _is_kde(value)


def _is_kde(value: Any) -> bool:
    """Return whether `value` is a `gaussian_kde`, which has one column per point."""
    return hasattr(value, "resample") and hasattr(value, "dataset")


@dataclass(frozen=True)
class Distribution:
    """The sampler of `distribution`. A univariate one with d parameter values has d coordinates."""

    distribution: Any

    def __post_init__(self) -> None:
        try:
            shape = self._draw(np.random.default_rng(0), 2).shape
        except TypeError as error:
            raise ModelError(
                f"initial needs a distribution with its parameters, such as stats.gamma(2): {error}"
            ) from error
        if len(shape) > 2:
            raise ModelError(f"initial must draw numbers or vectors; got the shape {shape[1:]}")

    @cached_property
    def is_univariate(self) -> bool:
        """Whether the coordinates are independent, with one set of parameters each."""
        return hasattr(self.distribution, "support")

    @property
    def has_density(self) -> bool:
        """Whether the distribution is continuous. A new-style one has both `pdf` and `pmf`."""
        if hasattr(self.distribution, "pdf") and hasattr(self.distribution, "pmf"):
            return not np.any(self.distribution.pmf(self.distribution.median()))
        return hasattr(self.distribution, "pdf")

    def get_support(self) -> tuple[Any, Any]:
        """Return the lower and upper ends of the support, which are infinite where unknown."""
        if getattr(getattr(self.distribution, "dist", None), "name", None) == "vonmises":
            return -np.pi, np.pi  # SciPy repeats its pdf forever
        return self.distribution.support() if self.is_univariate else (-np.inf, np.inf)

    def evaluate_density(self, x: Array) -> Array:
        """Return the density at the points `x` of shape (n, d), in shape (n,)."""
        values = self.distribution.pdf(x.T if _is_kde(self.distribution) else x)
        return np.reshape(values, (len(x), -1)).prod(axis=1)

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        """Return `n` independent points, shape (n, d)."""
        return self._draw(rng, n).reshape(n, -1)

    def _draw(self, rng: np.random.Generator, n: int) -> Array:
        if _is_kde(self.distribution):
            return self.distribution.resample(n, rng).T
        if not hasattr(self.distribution, "rvs"):
            return np.asarray(self.distribution.sample(n, rng=rng))
        size = (n, *np.shape(self.distribution.support()[0])) if self.is_univariate else n
        return np.asarray(self.distribution.rvs(size=size, random_state=rng))
