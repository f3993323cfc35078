"""The kernel density estimator (1.5), as a direct sum."""

from collections.abc import Sequence

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Domain, fold, inside
from mvdensity.core.kernels import UNDERFLOW, kernel
from mvdensity.core.sums import pair_sum


def direct_kde(
    particles: Array,
    x: Array,
    order: int,
    bandwidth: float | Sequence[float],
    domain: Domain | None = None,
    weights: Array | None = None,
) -> Array:
    """μ̂(x) = Σ_j w_j Π_k K((x_k − X_jk) / η_k) / η_k, shape (len(x),). By default w_j = 1/N.

    The particles are (N, d) and the points (n, d). With a domain, each factor is summed over the
    images of x_k (the method of images), and the estimate is 0 past a wall. Every wall is taken as
    reflecting here; `terms.survivors` has the images for one that absorbs.
    """
    domain = domain or {}
    widths = np.broadcast_to(bandwidth, x.shape[1]).tolist()

    def product_kernel(xs: Array, ys: Array) -> Array:
        product = np.ones((len(xs), len(ys)))
        for k, width in enumerate(widths):
            images = domain.get(k, LINE).images(xs[:, k], UNDERFLOW * width)
            with np.errstate(over="ignore"):  # an infinite distance gives K = 0
                product *= sum(kernel((i[:, None] - ys[:, k]) / width, order) for i in images)
            product /= width
        return product.ravel()

    sums = pair_sum(product_kernel, fold(domain, x), particles, weights)[:, 0]
    return np.where(inside(domain, x), sums, 0.0)


def rate_bandwidth(n: float, order: int, dimension: int) -> float:
    """η = N^(−1 / (2(ℓ + 1) + d)), the bandwidth of Corollary 2.8 for a smooth density."""
    return float(n ** (-1 / (2 * (order + 1) + dimension)))
