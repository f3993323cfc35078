"""Densities of some of the coordinates, in one table."""

import math
from collections.abc import Iterator

import numpy as np

from mvdensity.adaptive.estimate import SampleWarning, if_survivors_left_out, too_few_survive
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, survives
from mvdensity.messages import warn
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.densities import density_rows
from mvdensity_workflow.analyses.grids import Coverage, grid_points, has_died_out, warn_if_coarse
from mvdensity_workflow.config.settings import Axis, Record, Settings
from mvdensity_workflow.tables.columns import Table, coordinates, table
from mvdensity_workflow.user_code.loading import within

SMOOTH = {1: 500, 2: 64}  # points per axis from which a curve and a map look smooth


def marginal_rows(
    cloud: Cloud, settings: Settings, domain: Domain, seen: Coverage, when: str = ""
) -> Iterator[Table]:
    """A table for each of `settings.wanted`. A coordinate that is integrated out is NaN.

    `seen` counts the particles that each grid misses, and `when` goes into any warning.
    """
    d = cloud.points.shape[1]
    is_alive = survives(domain, cloud.points)
    mass_alive = float(np.average(is_alive, weights=cloud.shares))
    for columns in settings.wanted:
        kept = [k - 1 for k in columns]
        name = " ".join(map(str, columns))
        axes = [settings.grid[k] for k in kept]
        if settings.is_refined:
            axes = [_refined(axis, SMOOTH[len(kept)]) for axis in axes]
        x = grid_points(axes)
        part = {i: domain[k] for i, k in enumerate(kept) if k in domain}
        projected = cloud.at(cloud.points.take(kept, axis=1))
        # The estimators see who was absorbed in these coordinates, but not in the others.
        hides_exits = (survives(part, projected.points) != is_alive).any()
        with within(f"marginal {columns}: " if len(kept) < d else ""):
            if hides_exits:
                rows = _of_survivors(projected, is_alive, x, settings, part)
            else:
                rows = density_rows(projected, x, settings, part)
        if mass_alive:
            seen.add(axes, part, projected.select(is_alive) if hides_exits else projected, name)
        which = f" of marginal {columns}" if len(kept) < d else ""
        if not has_died_out(domain, cloud):
            warn_if_coarse(axes, part, rows["density"], which + when)
        whole = np.full((len(rows["density"]), d), np.nan)
        whole[:, kept] = np.tile(x, (len(settings.orders), 1))
        found = {key: rows[key] for key in ("density", "bandwidth")}
        yield table(marginal=name, **coordinates(whole), order=rows["order"], n=cloud.n, **found)


def _of_survivors(
    cloud: Cloud, is_alive: np.ndarray, x: Array, settings: Settings, domain: Domain
) -> Table:
    """`density_rows` of these particles alone, scaled to their mass; or 0 if they are too few."""
    survivors = cloud.select(is_alive)
    mass = np.average(is_alive, weights=cloud.shares)
    if mass and not too_few_survive(survivors.n, cloud.n, x.shape[1]):
        rows = density_rows(survivors, x, settings, domain)
        return rows | {"density": mass * rows["density"]}
    if mass:
        warn("; ".join(if_survivors_left_out(survivors.n, mass)), SampleWarning)
    return table(order=np.repeat(settings.orders, len(x)), density=0.0, bandwidth=np.nan)


def _refined(axis: Axis, least: int) -> Axis:
    """A grid that is small enough for d ≥ 3 is too coarse to look at. Its points stay."""
    parts = math.ceil((least - 1) / (axis.points - 1))
    return Record(min=axis.min, max=axis.max, points=parts * (axis.points - 1) + 1)  # type: ignore[return-value]
