"""`mvdensity estimate`: from one particle file to a density table and a plot.

The command shares its checks, its estimators and its plots with an experiment that has `particles`.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, particles_in
from mvdensity.fast.point_sets import quantiles, representatives
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.densities import density_rows
from mvdensity_workflow.analyses.grids import Coverage, beyond, grid_points, warn_if_coarse
from mvdensity_workflow.analyses.marginals import SMOOTH, marginal_rows
from mvdensity_workflow.config.analyses import CORNER, corner_columns
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.file_names import require_writable
from mvdensity_workflow.config.loading import explain
from mvdensity_workflow.config.sections import Coordinate
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.plots.appearance import Appearance
from mvdensity_workflow.plots.densities import plot_densities
from mvdensity_workflow.plots.labels import plain
from mvdensity_workflow.plots.marginals import plot_marginals
from mvdensity_workflow.plots.saving import draw
from mvdensity_workflow.readers.particles import read_particles
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table, stack
from mvdensity_workflow.tables.parquet import write_table

# Points per axis of the default grid, by dimension: enough for a smooth picture, but few for d = 3,
# where each costs a direct sum. In more dimensions the default grid serves only the marginals.
POINTS = {1: 1000, 2: 128, 3: 21}

# The range of the default grid. The bulk is the range between the two quantiles.
QUANTILE_SAMPLE = 10**6  # particles that are enough to find it
BULK_QUANTILES = 0.05, 0.95
FARTHEST_SHOWN = 2  # widths of the bulk past its ends: a normal law's 8 standard deviations
LEAST_MARGIN = 0.1  # of the range, on each side, for the tails of the kernels

Grid = list[dict[str, Any]]  # as a config has it: min, max and points for each axis


def estimate_file(options: argparse.Namespace) -> None:
    """Run the command with the options that `cli` has parsed."""
    file = read_particles(options.file, options.columns, options.weights, options.counts)
    cloud = Cloud(file.points, file.weights, file.counts)
    d = cloud.points.shape[1]
    summary = f"{options.file}: read {cloud.n} particles in dimension {d}"
    print(*file.notes, summary, sep="\n", flush=True)
    config_domain = _domain_as_in_config(options.domain, d)
    domain = domains.parse(config_domain, d)
    cloud = cloud.at(particles_in(domain, cloud.points, cloud.shares))

    _check_options(options, d)
    grid = _given_grid(options) or _default_grid(cloud, domain)
    has_joint_density = d in POINTS or bool(options.grid)
    settings = _settings(options, config_domain, grid, has_joint_density)
    longest_ending = "marginals.parquet" if d > 2 else "density.parquet"
    require_writable(str(options.file), _output_path(options, longest_ending).name)
    if outside := cloud.select(beyond(settings.grid, domain, cloud.points)).n:
        print(f"{outside} particles lie outside the grid; they count in the estimate")

    tables: dict[str, Table] = {}
    if has_joint_density:
        tables["density"] = _joint_density(cloud, settings, domain)
    else:
        print(f"in dimension {d} the joint density needs a --grid; these are marginals alone")
    if d > 2:
        tables["marginals"] = stack(marginal_rows(cloud, settings, domain, Coverage()))
    if d > CORNER:
        print(f"the marginals are of the first {CORNER} coordinates; choose others by --columns")
    _save(tables, options, settings)


def _joint_density(cloud: Cloud, settings: Settings, domain: Domain) -> Table:
    """Estimate it on the grid, and print a summary."""
    rows = density_rows(cloud, grid_points(settings.grid), settings, domain)
    print(f"peak {rows['density'].max():.6g}, bandwidth {_typical_bandwidth(rows):.6g}")
    if len(settings.grid) <= 2:  # in more dimensions it is not drawn
        warn_if_coarse(settings.grid, domain, rows["density"])
    return rows


def _typical_bandwidth(rows: Table) -> float:
    """Its median under the estimated law. The kernel is far wider where there is no mass."""
    masses = np.abs(rows["density"]) if rows["density"].any() else np.ones(len(rows["density"]))
    return float(quantiles(rows["bandwidth"][:, None], masses, [0.5])[0, 0])


def _save(tables: dict[str, Table], options: argparse.Namespace, settings: Settings) -> None:
    """Write each table, and draw the marginals if there are any, or else the density."""
    paths = [_output_path(options, f"{name}.parquet") for name in tables]
    for path, rows in zip(paths, tables.values(), strict=True):
        write_table(path, rows, settings)
    picture = _output_path(options, "density.png")
    appearance = Appearance(title=plain(options.file.name))
    if "marginals" in tables:
        draw(plot_marginals, {"marginals": tables["marginals"]}, [picture], appearance)
    else:
        arguments = {"densities": tables["density"], "rule": settings.bandwidth}
        draw(plot_densities, arguments, [picture], appearance)
    print(f"wrote {', '.join(map(str, paths))} and {picture}")


def _output_path(options: argparse.Namespace, ending: str) -> Path:
    """Outputs are named after the input: cloud.csv.gz gives cloud_<ending>."""
    uncompressed = re.sub(r"\.(gz|bz2|xz)$", "", options.file.name)
    return options.output / f"{Path(uncompressed).stem}_{ending}"


def _domain_as_in_config(options: list[list[str]] | None, d: int) -> domains.Spelt | None:
    """Turn the words of each --domain into an entry of a config's `domain`."""
    if not options:
        return None
    if len(options) not in (1, d):
        raise ValueError(f"--domain is needed once, or once for each of the {d} coordinates")
    entries: domains.Spelt = []
    for kind, *ends in options:
        if (kind, len(ends)) not in (("line", 0), ("interval", 2), ("circle", 2)):
            raise ValueError(
                "--domain takes `interval LOWER UPPER`, `circle LOWER UPPER` or `line`; "
                f"got {' '.join(word.strip() for word in [kind, *ends])!r}"
            )
        if kind == "line":
            entries.append(None)
            continue
        try:
            entries.append(Coordinate.model_validate({kind: ends}).model_dump())
        except ValidationError as error:
            raise ValueError(f"--domain: {explain(error)}") from error
    return entries


def _check_options(options: argparse.Namespace, d: int) -> None:
    """Refuse the faults that the schema of an experiment cannot see."""
    if options.grid and len(options.grid) != d:
        raise ValueError(f"--grid is needed once for each of the {d} coordinates")
    if options.nonnegative and options.bandwidth != "estimate":
        raise ValueError("--nonnegative needs --bandwidth estimate")


def _settings(
    options: argparse.Namespace, domain: domains.Spelt | None, grid: Grid, has_joint_density: bool
) -> Settings:
    """Check and convert the options, by passing them off as an experiment of a config."""
    given = {
        "particles": options.file.name,
        "columns": options.columns,
        "weights": options.weights,
        "counts": options.counts,
        "domain": domain,
        "grid": grid,
        "bandwidth": options.bandwidth,
        "orders": options.order,
        "penalty": options.penalty,
    }
    # An experiment that asks for marginals alone is free of the limit on the whole grid's points.
    marginals = {} if has_joint_density else {"marginals": [1]}
    try:
        experiment = Experiment.model_validate(given | marginals)
    except ValidationError as error:
        raise ValueError(explain(error)) from error
    values = {key: getattr(experiment, key) for key in given}
    values["nonnegative"] = options.nonnegative
    if len(grid) > 2:
        values |= {"wanted": corner_columns(len(grid)), "is_refined": True}
    return Settings(**values)


def _given_grid(options: argparse.Namespace) -> Grid:
    return [{"min": low, "max": high, "points": count} for low, high, count in options.grid or []]


def _default_grid(cloud: Cloud, domain: Domain) -> Grid:
    """A grid over the particles with a margin. It ends at a wall, and spans a whole circle."""
    particles, shares = cloud.points, cloud.shares
    rows, d = particles.shape
    if shares is not None or rows > QUANTILE_SAMPLE:
        shares = np.ones(rows) if shares is None else shares
        particles = representatives(particles, shares, min(cloud.n, QUANTILE_SAMPLE))
    low, high = _range_without_outliers(particles)
    margin = (high - low) * max(LEAST_MARGIN, len(particles) ** -0.5)  # few need a wide kernel
    low = low - margin
    high = high + margin
    for k, axis in domain.items():
        if axis.wall_positions:
            low[k] = max(low[k], axis.lower)
            high[k] = min(high[k], axis.upper)
        else:
            low[k] = axis.lower
            high[k] = axis.upper
    points = POINTS.get(d, SMOOTH[2])
    ends = zip(low.tolist(), high.tolist(), strict=True)
    return [{"min": first, "max": last, "points": points} for first, last in ends]


def _range_without_outliers(particles: Array) -> tuple[Array, Array]:
    """Each coordinate's range, cut short where outliers would squeeze the bulk out of sight."""
    levels: Array = np.quantile(particles, [0, *BULK_QUANTILES, 1], axis=0)
    least, low, high, most = levels
    is_atom = low == high  # the bulk is one value, so only the whole range gives a scale
    low[is_atom] = least[is_atom]
    high[is_atom] = most[is_atom]
    if (low == high).any():
        raise ValueError("all particles share one value, so their law has no density")
    lowest_shown = (1 + FARTHEST_SHOWN) * low - FARTHEST_SHOWN * high
    highest_shown = (1 + FARTHEST_SHOWN) * high - FARTHEST_SHOWN * low
    return np.maximum(least, lowest_shown), np.minimum(most, highest_shown)
