import numpy as np
import pytest
from scipy import stats

from mvdensity.stepping.slope_intervals import fit_slope

SIZES = 2 ** np.arange(5, 17)
TRIALS = 2000
CHANCE = 1e-6  # that an interval which covers at exactly 95% fails a test below


def test_a_power_law():
    fit = fit_slope({n: np.full(30, 8 * n**-0.75) for n in SIZES})
    assert (fit.slope, fit.slope_low, fit.intercept) == pytest.approx((-0.75, -0.75, 3))


def test_two_sizes_with_little_scatter_give_welchs_interval(rng):
    """The logarithm is then linear, and the slope is the difference of two means."""
    small, large = 1 + 1e-6 * rng.normal(size=3), 0.5 + 2e-6 * rng.normal(size=7)
    fit = fit_slope({32: small, 64: large})
    welch = stats.ttest_ind(np.log2(large), np.log2(small), equal_var=False).confidence_interval()
    assert fit.slope_high - fit.slope_low == pytest.approx(welch.high - welch.low, rel=1e-4)


@pytest.mark.parametrize("repeats", [2, 3, 4, 5, 30])
@pytest.mark.parametrize("shapes", [np.full(12, 3), np.geomspace(3, 100, 12)], ids=["even", "less"])
def test_the_interval_covers_95_percent(shapes, repeats, rng):
    """Gamma errors of mean N^−0.8. Where bias takes over from noise, they scatter less with N."""
    covered = 0
    for _ in range(TRIALS):
        draws = rng.gamma(shapes, 1 / shapes, (repeats, len(SIZES))) * SIZES**-0.8
        fit = fit_slope(dict(zip(SIZES, draws.T, strict=True)))
        covered += fit.slope_low <= -0.8 <= fit.slope_high
    assert covered >= stats.binom.ppf(CHANCE, TRIALS, 0.95)
    most = 0.98 if repeats == 2 else 0.96  # Welch's interval is cautious with very few repeats
    assert covered <= stats.binom.isf(CHANCE, TRIALS, most)


def test_a_size_with_one_repeat_gives_a_slope_but_no_interval(rng):
    errors = {n: rng.gamma(3, size=10) / n for n in SIZES} | {32: np.array([0.1])}
    fit = fit_slope(errors)
    assert np.isfinite(fit.slope)
    assert np.isnan([fit.slope_low, fit.slope_high]).all()
