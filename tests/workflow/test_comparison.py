"""The laws and the peers of the comparison are what they claim to be."""

import numpy as np
import pytest
from scipy import stats

from mvdensity.fast.point_sets import product_grid
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import comparison, laws, peers


@pytest.mark.parametrize("name", laws.LAWS)
def test_a_law_draws_from_its_density(name, rng):
    law = laws.LAWS[name]
    count = 20_000 if len(law.box) == 1 else 400
    x = product_grid([a + (b - a) * (np.arange(count) + 0.5) / count for a, b in law.box])
    masses = law.density(x) * np.prod(np.diff(law.box)) / len(x)
    assert 0.985 < masses.sum() < 1.001
    drawn = law.draw(rng, 20_000)
    drawn = drawn[((drawn >= np.min(law.box, 1)) & (drawn <= np.max(law.box, 1))).all(axis=1)]
    values, expected = law.density(drawn), masses @ law.density(x) / masses.sum()
    assert abs(values.mean() - expected) < 5 * stats.sem(values) + 5e-3 * expected


def test_the_stand_in_for_scipy_is_scipy(rng):
    particles, ticks = laws.LAWS["three modes"].draw(rng, 300), [np.linspace(-3, 3, 9)] * 2
    theirs = stats.gaussian_kde(particles.T)(product_grid(ticks).T)
    np.testing.assert_allclose(peers.run("SciPy", particles, ticks, [None] * 2), theirs, atol=1e-6)


def test_the_error_of_scotts_rule_is_the_known_one():
    """For a normal law and a normal kernel it has a closed form (Marron and Wand, 1992)."""
    n, h = 100, 100**-0.2
    exact = (1 / (n * h) + (1 - 1 / n) / (1 + h * h) ** 0.5 - (8 / (2 + h * h)) ** 0.5 + 1) / 3.545
    settings = StudySettings(seed=0, study="comparison", repeats=40)
    rows = comparison._compare(settings, "Marron-Wand", "1 normal", n)
    errors = dict(zip(rows["method"], rows["mean_error"], strict=True))
    assert errors["SciPy"] == pytest.approx(exact, rel=4 * 0.8 / 40**0.5)
    np.testing.assert_allclose(rows["ratio"][1], errors["estimate"] / errors["SciPy"])
    assert set(rows["true_modes"]) == {1}
