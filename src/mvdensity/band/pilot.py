"""Where `solve` starts: with steps that are stable and see the coefficients, and a bandwidth.

Runs with steps that are all too long can agree, and be wrong alike. So each way in which they can
is looked for here, and not in their differences.
"""

import math
from collections.abc import Callable

import numpy as np

from mvdensity.adaptive.estimate import estimate_with_caveats
from mvdensity.band.detail import resolving_bandwidth, resolving_step
from mvdensity.band.replicates import MAX_STEPS, Design, run
from mvdensity.band.time_grid import TimeGrid, time_grid_of
from mvdensity.core.checks import Array
from mvdensity.core.coefficients import coefficients_at
from mvdensity.core.domains import Domain, domain_of, nearest
from mvdensity.core.laws import sample_of
from mvdensity.core.model import Model, into_domain
from mvdensity.core.noise import generator
from mvdensity.diagnostics.inputs import warn_of_start_outside
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of
from mvdensity.fast.noise import FastNoise
from mvdensity.stepping.stratified import StratifiedNoise

FIRST_N = 4096  # particles per system: with fewer, the fixed cost of a step would dominate
FEW = 512  # in its place, if the drift sums over all pairs
FIRST_STEPS = 5  # enough for a mild equation; the pilot and the rounds add what others need
FINEST = 4  # the last run of a replicate has about so many times the steps of its first
SPANS = 16  # of time, each with a cloud at which the coefficients are probed
SLIGHT = 1e-6  # a relative change of the density that may be a rounding error
DETAIL_SHARE = 1 / 2  # of tolerance / peak: detail that changes the density less is ignored

SYSTEMS = 8  # with independent noise, for the bandwidth
UNDERSMOOTHING = 0.7  # times that of `estimate`, as the replicates have far less noise
PARTICLES_PER_PROBE = 16  # at which that is read,
MOST_POINTS = 256  # along with so many of the points x

# Two runs are roughly alike if their 10% and 90% quantiles are. Each is taken as a range of levels,
# as it may fall between two modes.
LEVELS = [[0.08, 0.88], [0.12, 0.92]]
ALIKE = 1 / 3  # of the distance between the two
CENTRES = 64  # particles, of which one is chosen as the centre on a circle


def pilot(
    model: Model, x: Array, horizon: float, tolerance: float, rng: np.random.Generator
) -> Design:
    """The design of the first round."""
    noise = StratifiedNoise(rng)
    convolver = Convolver()
    domain = domain_of(model.domain, x.shape[1])
    sample = noise.start(model.initial, FEW)
    some = into_domain(model, sample)
    warn_of_start_outside(model, sample)
    coefficients_at(model, 0.0, some, measure_of(some, convolver, domain))
    n = FEW if convolver.direct_pairs >= FEW**2 else FIRST_N

    def clouds_of(grid: TimeGrid, steps: int) -> list[Array]:
        start = noise.start(model.initial, n)
        return run(model, start, grid.times(steps), noise, convolver, SPANS)

    steps, clouds = _stable(clouds_of, TimeGrid.even(horizon), FIRST_STEPS, domain)
    grid = time_grid_of(model, clouds, horizon)
    if grid.length > 1:
        steps, clouds = _stable(clouds_of, grid, math.ceil(FIRST_STEPS * grid.length), domain)
    # The box between the quartiles stands for 1 / peak. For a normal law it is 0.54^d times that.
    volume = np.ptp(np.quantile(clouds[-1], [0.25, 0.75], axis=0), axis=0).prod()
    slight = max(DETAIL_SHARE * tolerance * volume, SLIGHT)
    h, jumps = resolving_step(model, clouds, horizon, slight, rng)
    steps = max(steps, math.ceil(grid.length * horizon / h))
    if FINEST * steps > MAX_STEPS:
        raise ValueError(f"the coefficients have detail in x too fine for {MAX_STEPS:,} steps")

    starts = [sample_of(model.initial, rng, n) for _ in range(SYSTEMS)]
    times = grid.times(FINEST * steps)
    independent = FastNoise(generator(int(rng.integers(2**63))))
    ends = np.vstack([run(model, start, times, independent, convolver)[0] for start in starts])
    widths = _bandwidth(model, ends[:: len(ends) // FIRST_N], x)
    return Design(n, grid, steps, resolving_bandwidth(ends, x, widths, domain, rng), jumps)


def _bandwidth(model: Model, particles: Array, x: Array) -> Array:
    """Somewhat under what `estimate` takes at x, or among these independent particles."""
    among = particles[::PARTICLES_PER_PROBE]
    probes = np.vstack([among, x[:: math.ceil(len(x) / MOST_POINTS)]])
    found, _ = estimate_with_caveats(particles, probes, domain=model.domain)
    usual, at_x = np.split(found.bandwidth, [len(among)])
    return UNDERSMOOTHING * np.minimum(np.median(usual, axis=0), at_x.min(axis=0))


def _stable(
    clouds_of: Callable[[TimeGrid, int], list[Array]], grid: TimeGrid, steps: int, domain: Domain
) -> tuple[int, list[Array]]:
    """Double the steps until a run is like a finer one. Gives them, and the finer run's clouds.

    Unstable schemes can all throw their particles out of sight, and agree on a density of 0.
    """
    while FINEST * steps <= MAX_STEPS:
        try:
            coarse = clouds_of(grid, steps)
            fine = clouds_of(grid, FINEST * steps)
            if _roughly_alike(coarse[-1], fine[-1], domain):
                return steps, fine
        except FloatingPointError:
            if 2 * FINEST * steps > MAX_STEPS:
                raise
        steps *= 2
    raise ValueError(
        f"the particles' law does not settle within {MAX_STEPS:,} steps: the equation is too stiff "
        "or changes too fast for this horizon, or the law at the horizon is itself random"
    )


def _roughly_alike(first: Array, second: Array, domain: Domain) -> bool:
    centre = np.zeros(first.shape[1])
    for k, axis in domain.items():  # a particle amid the others, so that no circle is cut there
        some = second[:: math.ceil(len(second) / CENTRES), k]
        centre[k] = min(some, key=lambda place: np.abs(axis.nearest(second[:, k] - place)).sum())
    (low, high), (other_low, other_high) = (
        np.quantile(nearest(domain, x - centre), LEVELS, axis=0) for x in (first, second)
    )
    width = np.minimum(high[1] - low[0], other_high[1] - other_low[0])
    return bool((np.maximum(low - other_high, other_low - high) <= ALIKE * width).all())
