import runpy
import warnings

import numpy as np
import pytest
from project import ROOT
from scipy import stats

import mvdensity as mv
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.grids import (
    CoarseGridWarning,
    Coverage,
    grid_points,
    warn_if_coarse,
)
from mvdensity_workflow.analyses.marginals import marginal_rows
from mvdensity_workflow.config.settings import Record
from mvdensity_workflow.tables.columns import table

AXIS = Record(min=-10, max=10, points=21)


def warns(axes, density, domain=None):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_if_coarse(axes, domain or {}, density)
    return bool(caught)


@pytest.mark.parametrize("centre", [0, 0.2, 0.5])
@pytest.mark.parametrize("deviation", [1e-3, 0.1, 0.4, 0.7, 1.2, 3])
def test_a_law_narrower_than_the_spacing_draws_a_warning(centre, deviation):
    line, plane = grid_points([AXIS])[:, 0], grid_points([AXIS] * 2)
    assert warns([AXIS], stats.norm.pdf(line, centre, deviation)) == (deviation < 1)
    ridge = stats.norm.pdf(plane, centre, [3, deviation]).prod(axis=1)
    assert warns([AXIS] * 2, ridge) == (deviation < 1)


def test_a_jump_at_a_wall_draws_none():
    density = stats.expon.pdf(np.arange(-10, 11), scale=4)
    assert warns([AXIS], density)
    assert not warns([AXIS], density, {0: mv.Interval(0, np.inf)})


def test_marginals_and_densities_are_both_checked(rng):
    x, rule = rng.normal(0.5, [3, 0.1], (2000, 2)), {"bandwidth": "estimate", "orders": [9]}
    settings = Record(**rule, grid=[AXIS] * 2, wanted=[[1], [2]], is_refined=False)
    with pytest.warns(CoarseGridWarning, match=r"of marginal \[2\] at first") as caught:
        list(marginal_rows(Cloud(x), settings, {}, Coverage(), " at first"))
    assert len(caught) == 1
    densities = runpy.run_path(ROOT / "workflow/scripts/densities.py")["densities"]
    settings = Record(**rule, grid=[AXIS], every_repeat=False)
    with pytest.warns(CoarseGridWarning, match="at N = 2000"):
        list(densities([table(repeat=0, x=x[:, 1])], settings, {}))
