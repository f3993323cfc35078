"""Detail in x so fine that all runs, or all kernels, would average it away alike.

Their differences would then show no bias. So it is looked for directly: in the coefficients by
their fourth differences, and in the law by its periodogram.
"""

import numpy as np

from mvdensity.adaptive.unfolding import unfold
from mvdensity.core.checks import Array
from mvdensity.core.coefficients import coefficients_at
from mvdensity.core.domains import Domain, domain_of, fold, nearest
from mvdensity.core.model import Model
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of

# In the coefficients.
TRIAL_STEPS = 4.0 ** -np.arange(10)  # over the horizon; each halves the length of a step's noise
STENCIL = [-1, -0.5, 0, 0.5, 1]  # along that noise
STENCIL_GAIN = 8  # the fourth difference of values that alternate between 0 and 1
BEFORE_END = 1e-6  # of a span of time: a coefficient need not be defined at the horizon
POINTS = 128  # of each cloud
ATOMS = 256  # of each of its two measures
AGREED = 2  # the two measures' mean must be this many times their difference
SEVERAL = 8  # particles, in effect, must meet a detail: about 0.4% of the points
RIPPLES = 0.6  # the share of a fourth difference that stays at a quarter of the length
JUMP = 0.14  # the same for a jump: between its 1/4 and a kink's 1/16
JUMP_STEPS = 5  # a jump must show in later TRIAL_STEPS than this, where a steep part fades
JUMP_EFFECT = 1 / 16  # and counts at this share of the effect, as its bias falls slowly

# In the law.
BINS = {1: 2**17, 2: 2**10, 3: 2**7}  # per axis; beyond d = 3 only the marginals are looked at
PERIOD = 6  # in interquartile ranges. Wrapping the particles changes no frequency of that period
WINDOW = 3  # bandwidths over which the particles fade out beyond the points x
PEAK = 22  # times the noise: chance gives that at one frequency in exp(22) = 4e9
PASSED = 2.5  # the kernel keeps most of a frequency up to this over its bandwidth


def resolving_step(
    model: Model, clouds: list[Array], horizon: float, slight: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """A step whose noise does not leap over ripples or bumps, and whether a coefficient jumps.

    Take the coefficients' fourth difference over that noise, and its mean over the particles. For
    a quarter of the length it is a 16th at a kink, a quarter at a jump, and the same among ripples.
    Only what changes the density by more than a share `slight` counts. The result is the shortest
    of the TRIAL_STEPS that still meets ripples, or the horizon if none does.
    """
    steps = horizon * TRIAL_STEPS
    times = horizon * (np.arange(len(clouds)) + 1 - BEFORE_END) / len(clouds)
    each = [_differences(model, *pair, steps, rng) for pair in zip(times, clouds, strict=True)]
    first, second = np.concatenate(each, axis=3)
    size = np.abs(first + second).max(axis=3) / 2  # (drift or noise, step, particle)
    total = size.sum(axis=2)
    disagreement = np.abs(first - second).max(axis=3).sum(axis=2)
    # Detail is the model's, and not that of a measure's atoms, and several particles meet it.
    is_detail = (total > AGREED * disagreement) & (total**2 > SEVERAL * (size**2).sum(axis=2))
    # Over a length σ√h, a drift b changes the density by about b √h / σ, and σ² in proportion.
    effect = size.max(axis=2) * [steps**0.5, np.ones(len(steps))]

    finer = slice(2, None)  # each step, beside that with four times its noise
    stays = total[:, finer] / total[:, :-2]
    ripples = is_detail[:, finer] & (stays > RIPPLES) & (effect[:, finer] > slight)
    jumps = is_detail[:, finer] & (stays > JUMP) & (effect[:, finer] > JUMP_EFFECT * slight)
    jumps &= steps[finer] < steps[JUMP_STEPS]
    return float(steps[finer][ripples.any(axis=0)].min(initial=horizon)), bool(jumps.any())


def _differences(
    model: Model, t: float, cloud: Array, steps: Array, rng: np.random.Generator
) -> Array:
    """Of b over σ, and of σ² over σ², for two measures: shape (2, 2, steps, points, d)."""
    d = cloud.shape[1]
    x = cloud[rng.integers(len(cloud), size=POINTS)]
    domain = domain_of(model.domain, d)
    measures = [
        measure_of(cloud[k : 2 * ATOMS : 2], Convolver(warns=False), domain) for k in (0, 1)
    ]
    _, variance = coefficients_at(model, t, x, measures[0])
    moves = np.sqrt(steps[:, None, None] * variance) * rng.standard_normal(x.shape)
    points = x + np.multiply.outer(STENCIL, moves)
    at = fold(domain, points.reshape(-1, d))
    values = np.reshape(
        [coefficients_at(model, t, at, mu) for mu in measures], (2, 2, *points.shape)
    )
    fourth = np.diff(values, 4, axis=2)[:, :, 0] / STENCIL_GAIN
    return np.nan_to_num(fourth / [[variance**0.5], [variance]], posinf=0, neginf=0)


def resolving_bandwidth(
    particles: Array, x: Array, widths: Array, domain: Domain, rng: np.random.Generator
) -> Array:
    """The bandwidths, narrowed to pass the ripples that independent particles show around x.

    A single narrow feature changes the estimate as the bandwidth shrinks, long before it is
    resolved. Ripples do not, but they make a peak in the periodogram |Σ w exp(iωX)|², whose noise
    is exponential with the mean Σ w².
    """
    d = len(widths)
    low, high = (end(fold(domain, x), axis=0) for end in (np.min, np.max))
    beyond = (np.abs(nearest(domain, particles - (low + high) / 2)) - (high - low) / 2).clip(0)
    weights = np.exp(-np.square(beyond / (WINDOW * widths)).sum(axis=1) / 2)
    particles = unfold(domain, particles, rng)
    periods = PERIOD * np.ptp(np.quantile(particles, [0.25, 0.75], axis=0), axis=0)
    views = [[k] for k in range(d)]
    if d > 1 and d in BINS:
        views.append(list(range(d)))
    highest = np.zeros(d)  # frequency along each axis
    for axes in views:
        bins = BINS[len(axes)]
        shape = (bins,) * len(axes)
        cells = (particles[:, axes] / periods[axes] % 1 * bins).astype(int)
        places = np.ravel_multi_index(tuple(cells.T), shape, "wrap")
        masses = np.bincount(places, weights, np.prod(shape)).reshape(shape)
        power = np.abs(np.fft.rfftn(masses)) ** 2
        # An atom or a very narrow peak lifts all frequencies, and is left to the narrower kernels.
        peaks = np.argwhere(power > PEAK * max(weights @ weights, power.mean()))
        cycles = np.minimum(peaks, bins - peaks).max(axis=0, initial=0)
        highest[axes] = np.maximum(highest[axes], 2 * np.pi * cycles / periods[axes])
    return np.minimum(widths, PASSED / highest)
