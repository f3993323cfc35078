"""Study 5: how often the confidence band of `solve` covers the whole true density.

On the paper's models it is compared with the "i.i.d." band, which takes the particles of one
system for independent and allows for no bias. That band is also checked against its own mean over
the repeats, which tells a miss by dependence from a miss by bias. On the hard cases, `solve` runs
alone.
"""

from typing import NamedTuple

import numpy as np

from mvdensity import kde, solve
from mvdensity.adaptive.estimate import ORDER
from mvdensity.band.half_width import critical_value
from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import standard_error_of_mean
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases, hard_cases
from mvdensity_workflow.tables.columns import Table, stack, table

NAMES = ("linear", "double_layer", "double_layer_tent_dirac", "burgers", "linear_2d")
CONFIDENCE = 0.95
GROUPS = 32  # of particles in the i.i.d. band: enough for a variance, and each still large
# The `tolerance` at which the hard cases have their own. At another, theirs change in proportion.
USUAL_TOLERANCE = 0.02
HARD_CASE_STRIDE = 4  # only every fourth repeat is run on them, as they are many and costly


class Band(NamedTuple):
    """A confidence band on a grid, and what it cost."""

    centre: Array
    half_width: Array  # at each point
    particle_steps: int  # 0 if `solve` refused


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each model, kind of band, and curve that the band should cover."""
    repeats = range(settings.repeats)
    rows = []
    for name in NAMES:
        truth = cases.truth(name)
        width = cases.typical_bandwidth(settings, name, settings.sizes[-1], settings.steps[0])
        ours = cases.in_parallel(_solved, [(settings, name, r) for r in repeats], cores)
        tasks = [(settings, name, width, r) for r in repeats]
        naive = cases.in_parallel(_as_independent, tasks, cores)
        own_mean = np.mean([band.centre for band in naive], axis=0)
        rows += [
            _coverage(name, "paper", "solve", "true density", ours, truth),
            _coverage(name, "paper", "i.i.d.", "true density", naive, truth),
            _coverage(name, "paper", "i.i.d.", "its own mean", naive, own_mean),
        ]
    fewer = repeats[::HARD_CASE_STRIDE]
    for name in hard_cases.PROBLEMS:
        ours = cases.in_parallel(_solved, [(settings, name, r) for r in fewer], cores)
        half = "tuning" if name in hard_cases.TUNING else "held out"
        rows.append(_coverage(name, half, "solve", "true density", ours, hard_cases.truth(name)))
    return stack(rows)


def _solved(settings: StudySettings, name: str, repeat: int) -> Band:
    """The band of `solve`. A refusal gives a band at infinity, so that it counts as a miss."""
    if name in hard_cases.PROBLEMS:
        problem = hard_cases.PROBLEMS[name]
    else:
        case = cases.CASES[name]
        problem = hard_cases.Problem(case.model, case.x, USUAL_TOLERANCE, cases.HORIZON)
    try:
        found = solve(
            problem.model,
            problem.x,
            horizon=problem.horizon,
            tolerance=problem.tolerance * settings.tolerance / USUAL_TOLERANCE,
            confidence=CONFIDENCE,
            seed=stream(settings.seed, "coverage", name, repeat),
        )
    except ValueError:
        return Band(np.full(len(problem.x), np.inf), np.ones(len(problem.x)), 0)
    return Band(found.density, found.upper - found.density, found.effort["particle_steps"])


def _as_independent(settings: StudySettings, name: str, width: Array, repeat: int) -> Band:
    """The i.i.d. band, from one system that is cut into groups.

    Its centre is the mean of the groups' estimates. Its half-width is their largest standard
    error, times the multiplier bootstrap's critical value, as if the groups were independent.
    """
    n = settings.sizes[-1]
    steps = settings.steps[0]
    x = cases.CASES[name].x
    parts = np.array_split(cases.particles(settings, name, n, steps, repeat), min(GROUPS, n))
    estimates = np.array([kde(part, x, order=ORDER, bandwidth=width) for part in parts])
    standard_error = standard_error_of_mean(estimates).max()
    rng = np.random.default_rng(stream(settings.seed, "multipliers", name, repeat))
    half_width = critical_value(estimates, CONFIDENCE, rng) * standard_error
    return Band(estimates.mean(axis=0), np.full(len(x), half_width), n * steps)


def _coverage(
    name: str, half: str, band: str, target: str, bands: list[Band], curve: Array
) -> Table:
    """One row. A band covers the curve if max over x of |centre − curve| / half-width is ≤ 1."""
    centres, half_widths, particle_steps = map(np.array, zip(*bands, strict=True))
    relative_errors = (np.abs(centres - curve) / half_widths).max(axis=1)
    given = particle_steps > 0
    return table(
        case=name,
        half=half,
        band=band,
        target=target,
        runs=len(bands),
        refused=(~given).sum(),
        coverage=(relative_errors <= 1).mean(),
        half_width=half_widths[given].max(axis=1).mean() if given.any() else np.nan,
        error_over_half_width=np.median(relative_errors),
        worst_over_half_width=relative_errors.max(),
        particle_steps=particle_steps.sum() / max(given.sum(), 1),
    )
