"""Density estimates on a grid, by any of the bandwidth rules."""

from collections.abc import Iterator

import numpy as np

from mvdensity import estimate, kde, lepski
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain
from mvdensity.core.kde import rate_bandwidth
from mvdensity.core.lepski import candidates
from mvdensity.diagnostics.inputs import warn_of_scale
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.tables.columns import Table, coordinates, stack, table


def density_rows(
    cloud: Cloud, x: Array, settings: Settings, domain: Domain, repeat: int = 0
) -> Table:
    """The estimates at x, order after order, by the settings' `bandwidth` and `penalty`.

    `estimate` is also given their `noise` and `nonnegative`, where they have those.
    """
    return stack(
        table(
            order=order,
            n=cloud.n,
            repeat=repeat,
            **coordinates(x),
            density=density,
            bandwidth=bandwidth,
        )
        for order, density, bandwidth in _estimates(cloud, x, settings, domain)
    )


def _estimates(
    cloud: Cloud, x: Array, settings: Settings, domain: Domain
) -> Iterator[tuple[int, Array, Array | float]]:
    """The order, the density and the bandwidth of each estimate."""
    particles = cloud.points
    d = particles.shape[1]
    rule = settings.bandwidth
    orders = settings.orders
    axes = [domain.get(k) for k in range(d)]
    if rule == "estimate":
        given = {k: v for k, v in vars(settings).items() if k in ("nonnegative", "noise")}
        found = estimate(
            particles, x, domain=axes, weights=cloud.weights, counts=cloud.counts, **given
        )
        geometric_mean = np.exp(np.log(found.bandwidth).mean(axis=1))  # over the coordinates
        yield found.order, found.density, geometric_mean
    elif rule == "lepski":  # the config has refused weights and counts for it
        chosen = lepski(particles, x, order=orders, penalty=settings.penalty, domain=axes)
        yield from zip(orders, chosen.density, chosen.bandwidth, strict=True)
    else:
        shares = cloud.shares
        widths = [_fixed_bandwidth(rule, cloud.effective_size, order, d) for order in orders]
        if isinstance(rule, str):
            warn_of_scale(particles, shares, min(widths), max(widths))
        by_order = np.array(widths)[:, None]
        densities = kde(particles, x, order=orders, bandwidth=by_order, domain=axes, weights=shares)
        yield from zip(orders, densities, widths, strict=True)


def _fixed_bandwidth(rule: str | float, n: float, order: int, d: int) -> float:
    """The bandwidth of the theorems' rate, the last of Lepski's candidates, or the given number."""
    if rule == "rate":
        return rate_bandwidth(n, order, d)
    return float(candidates(max(round(n), 2), order, d)[-1] if rule == "largest" else rule)
