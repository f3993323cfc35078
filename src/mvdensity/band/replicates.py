"""One independent replicate for `solve`: runs with stratified noise whose differences show a bias.

Three or four runs have ever more steps. They share their start, and not their noise. Four more have
the fewest steps, and a quarter of the particles each. A replicate is a table with a column for each
point x, whose rows are named below.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mvdensity.adaptive.estimate import ORDER
from mvdensity.adaptive.frame import in_frame, moved
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.walls import sloped
from mvdensity.band.time_grid import TimeGrid
from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.model import Model
from mvdensity.core.noise import Noise, generator
from mvdensity.core.step import euler
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.system import FastSystem
from mvdensity.stepping.schemes import heun
from mvdensity.stepping.stratified import StratifiedNoise

MAX_STEPS = 40_000  # in a run: the fixed cost of so many steps is about seven seconds
RUNS = 3  # with different steps: two differences show an order
SMALL_SYSTEMS = 4  # if the bias falls as 1/√N, theirs is twice that of the whole
HALVINGS = 6  # of the kernel's volume, down to the narrowest,
FEWEST_HALVINGS = 2  # but at least so many of its bandwidth
EULER_SHARE = 1 / 4  # of the last step: its noise smooths Heun's spike, and its bias stays small
WIDENING = 2**0.5  # of the bandwidth, for the row WIDER

ESTIMATE = 0  # from the most steps
COARSE = 1  # from the fewest
FINITE_N = 2  # the small systems, less COARSE
STEPS = [3, 4, 5]  # of the last three runs: second − first, third − second, and third − first
SHARP_STEPS = [6, 7, 8]  # the same at half the bandwidth
WIDER = 9  # √2 times the bandwidth, less the bandwidth itself
HALF = 10  # the same for half of it. A quarter, an eighth and so on follow


@dataclass(frozen=True)
class Design:
    """What a replicate is made of."""

    n: int  # particles in a system
    grid: TimeGrid
    steps: int  # the fewest
    bandwidth: Array  # per coordinate
    jumps: bool = False  # whether a coefficient jumps in x
    extrapolates: bool = False  # whether an error of order 1 in the step is taken out

    @property
    def counts(self) -> list[int]:
        """Of steps: each about twice the last. They share no factor, and so no periodic error."""
        counts = [self.steps]
        while len(counts) < (RUNS + 1 if self.extrapolates else RUNS):
            larger = itertools.count(2 * counts[-1])
            counts.append(next(k for k in larger if math.gcd(k, math.prod(counts)) == 1))
        return counts

    @property
    def factors(self) -> list[float]:
        """Of the bandwidth, for the rows from WIDER on."""
        halvings = max(HALVINGS // len(self.bandwidth), FEWEST_HALVINGS)
        return [WIDENING, *(2.0**-k for k in range(1, halvings + 1))]

    @property
    def particle_steps(self) -> int:
        return self.n * (sum(self.counts) + self.steps)


def replicate(
    model: Model, x: Array, design: Design, seed: np.random.SeedSequence
) -> tuple[Array, tuple[int, int]]:
    """The rows at the points x, and the `Convolver`'s direct and rough pairs."""
    noise = StratifiedNoise(generator(seed))
    convolver = Convolver(warns=False)  # the pilot has warned
    domain = domain_of(model.domain, x.shape[1])
    frame = np.diag(1 / design.bandwidth)
    x = moved(x, frame, domain)
    weights = np.full(design.n, 1 / design.n)
    counts = design.counts

    def end(start: Array, steps: int) -> Array:
        return run(model, start, design.grid.times(steps), noise, convolver)[0]

    def density(particles: Array, *factors: float) -> Array:
        # `sloped` follows a slope at a wall only if it stands out of the sample's noise. With that
        # set to 0 it follows every one, so the estimate is linear in the particles.
        sample, axes = in_frame(frame, Sample(particles, weights, np.zeros(design.n)), domain)
        return sloped(axes, sample, x, ORDER, list(factors)) / design.bandwidth.prod()

    with np.errstate(all="ignore"):
        start = noise.start(model.initial, design.n)
        by_steps = [density(end(start, steps), 1, 0.5) for steps in counts[:-1]]
        by_bandwidth = density(end(start, counts[-1]), 1, *design.factors)
        starts = (
            noise.start(model.initial, design.n // SMALL_SYSTEMS) for _ in range(SMALL_SYSTEMS)
        )
        (small,) = density(np.vstack([end(each, counts[0]) for each in starts]), 1)
    by_steps.append(by_bandwidth[[0, 1 + design.factors.index(0.5)]])
    coarse = by_steps[0][0]
    if design.extrapolates:  # Richardson's: from j and k steps, (k f_k − j f_j) / (k − j)
        pairs = itertools.pairwise(zip(counts, by_steps, strict=True))
        by_steps = [(k * fine - j * rough) / (k - j) for (j, rough), (k, fine) in pairs]

    first, second, third = by_steps
    rows = np.empty((WIDER + len(design.factors), len(x)))
    rows[ESTIMATE] = third[0]
    rows[COARSE] = coarse
    rows[FINITE_N] = small - coarse
    for k, where in enumerate((STEPS, SHARP_STEPS)):
        rows[where] = second[k] - first[k], third[k] - second[k], third[k] - first[k]
    rows[WIDER:] = by_bandwidth[1:] - by_bandwidth[0]
    return rows, (convolver.direct_pairs, convolver.rough_pairs)


def run(
    model: Model, start: Array, times: Array, noise: Noise, convolver: Convolver, spans: int = 1
) -> list[Array]:
    """Step through these times. Gives the particles at about the end of so many equal spans.

    The steps are Heun's, but for the very end, which is Euler's. Heun's correction comes after the
    noise, and where the drift jumps it leaves a spike in the density that no shorter step lowers.
    """
    times = np.insert(times, -1, times[-1] - EULER_SHARE * (times[-1] - times[-2]))
    steps = len(times) - 1
    wanted = np.searchsorted(times, times[-1] * (np.arange(1, spans + 1) / spans)).tolist()
    system = FastSystem(model, start, noise, convolver, steps)
    clouds = []
    for number, (t, end) in enumerate(itertools.pairwise(times.tolist()), 1):
        system.take_step(heun if number < steps else euler, t, end - t)
        clouds += [system.x] * wanted.count(number)
    return clouds
