"""A bandwidth from the empirical characteristic function, after Chiu's stabilised selector.

For a law with the characteristic function φ, and the kernel K(z B⁻¹) / det B, Parseval's identity
gives the mean integrated squared error as about

    (2π)^−d ∫ (1 − K̂(Bω))² |φ(ω)|² dω + ‖K‖₂² / (N det B).

(N |φ̂|² − 1) / (N − 1) estimates |φ|² without bias. From the frequency at which it sinks into its
noise for good, it is set to 0. For d > 1, φ is taken along rays from the origin.

The matrix that minimises this error depends on the frequencies at the cut, which are mostly noise.
The one for a smaller N is steadier. So B is that one, narrowed by a fixed factor.

References
----------
S.-T. Chiu, Bandwidth selection for kernel density estimation, Annals of Statistics 19 (1991).
"""

import itertools
import math

import numpy as np

from mvdensity.adaptive.frame import in_frame
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.unfolding import unfold
from mvdensity.core.checks import Array
from mvdensity.core.domains import Circle, Domain
from mvdensity.core.kernels import squared_norm
from mvdensity.fast.compiled import compiled
from mvdensity.fast.kernel_spectrum import transform
from mvdensity.messages import progress

# The cut. Where there is only noise, N |φ̂|² is exponential with mean 1.
SIGNAL = 5.0  # N |φ|² above this is signal,
SIGNAL_GAP = 1.5  # up to this many times the last frequency that had some
REVIVAL = 12.0  # and above this,
REVIVAL_GAP = 6  # up to this many times: separated modes leave long gaps in the spectrum
SURE_SIGNAL = 0.5  # |φ|² above this is signal however few the particles are

# The spectrum is that of the data wrapped around a circle, which changes no φ(2πk / period). Each
# look, a period in interquartile ranges and a number of bins, reaches higher than the last. The
# periods have an odd ratio, so that a lattice in the data cannot fit them all.
LOOKS = [(64.0, 2**13), (64.0, 2**16), *((64 / 13.7**k, 2**19) for k in range(6))]
BINS_PER_FREQUENCY = 8  # linear binning is good up to there, once its damping is undone

RAYS_IN_PLANE = 48
RAYS_IN_SPACE = 192
SHEARED = 3  # dimensions, at most: in more, the rays are too few to show a shear,
STRETCHED = 6  # or even a bandwidth per axis
RESHAPINGS = 12  # at most. The kernel is found again in its own frame,
ROUND = 2.5  # until its axes differ by less than this factor

# B is NARROWER times the best matrix for FEWER times N particles. The best bandwidth of order 9
# falls as N^(−1/21) for a smooth law, which would give 0.94, and faster for a rough one. Of 0.8,
# 0.85 and 0.9, the last has the least error on the tuning laws of docs/studies.md.
FEWER = 1 / 4
NARROWER = 0.9

# The search for B, in powers of 2: a common factor first, and then each entry in ever finer steps.
FACTORS = np.arange(-2, 8, 0.5)  # of the reciprocal of the highest frequency
STEPS = 0.5, 0.5, 0.25, 0.25, 0.12, 0.06, 0.03, 0.015

WIDEST = 1.05  # times the best bandwidth of a normal law, which is about the smoothest
UNFOLDING = 0x9E3779B97F4A7C15  # a seed that the sample itself is not drawn with

# For a standard normal law: bandwidths to try, and frequencies that integrate its spectrum.
NORMAL_WIDTHS = np.geomspace(0.05, 4, 300)
NORMAL_FREQUENCIES = np.arange(-6, 6, 0.1)


def kernel_frame(frame: Array, sample: Sample, domain: Domain, order: int) -> Array:
    """From a frame that standardises, the W for which the bandwidth of points @ W is 1."""
    for _ in range(RESHAPINGS):
        matrix = _best_bandwidth(*in_frame(frame, sample, domain), order)
        found = frame @ np.linalg.inv(matrix)
        if np.linalg.cond(matrix) < ROUND:
            break
        # The spectrum is long and thin, as for modes far apart, and the rays saw it badly.
        frame = found * np.linalg.det(matrix) ** (1 / len(frame))
    return found


def normal_reference(size: float, d: int, order: int) -> tuple[float, float]:
    """For a standard normal law: the best bandwidth, and its integrated squared error over ∫ f².

    With a_k the mean of K̂(ηω)^k under the weight |φ(ω)|² = exp(−ω²), that ratio is exactly

        1 − 2 a_1^d + a_2^d + ((2√π ‖K‖₂² / η)^d − a_2^d) / N.
    """
    power = np.exp(-(NORMAL_FREQUENCIES**2))
    passed = transform(NORMAL_WIDTHS[:, None] * NORMAL_FREQUENCIES, order)
    a1, a2 = (passed**k @ power / power.sum() for k in (1, 2))
    noise = (squared_norm(order) * 2 * math.pi**0.5 / NORMAL_WIDTHS) ** d
    errors = 1 - 2 * a1**d + a2**d + (noise - a2**d) / size
    return float(NORMAL_WIDTHS[errors.argmin()]), float(errors.min())


def _best_bandwidth(sample: Sample, domain: Domain, order: int) -> Array:
    """The matrix B, by a coordinate search for the least estimated error."""
    sample = sample.at(unfold(domain, sample.points, np.random.default_rng(UNFOLDING)))
    d = sample.points.shape[1]
    frequencies, energy = _spectrum(sample)

    def risk(matrix: Array) -> float:
        passed = transform(frequencies @ matrix.T, order).prod(axis=1)
        variance = squared_norm(order) ** d / (FEWER * sample.size * np.linalg.det(matrix))
        return float((energy * (1 - passed) ** 2).sum() + variance)

    least = np.eye(d) / np.linalg.norm(frequencies, axis=1).max()
    matrix = min((least * 2**power for power in FACTORS), key=risk)
    for step in STEPS:
        for entry in _free_entries(d, domain):
            choices = ((np.eye(d) + (2 ** (step * k) - 1) * entry) @ matrix for k in (0, -1, 1))
            matrix = min(choices, key=risk)
    return _no_wider_than_normal(NARROWER * matrix, sample, order)


def _no_wider_than_normal(matrix: Array, sample: Sample, order: int) -> Array:
    """Cap B by the best one for a normal law: with few particles, the cut loses some signal."""
    centred = (sample.points - sample.weights @ sample.points) @ np.linalg.inv(matrix)
    deviations = (sample.weights @ centred**2) ** 0.5
    best, _ = normal_reference(sample.size, len(matrix), order)
    return np.minimum(WIDEST * best * deviations, 1)[:, None] * matrix


def _spectrum(sample: Sample) -> tuple[Array, Array]:
    """Frequencies, (n, d), and their terms in the integral (2π)^−d ∫ |φ|², in polar coordinates."""
    d = sample.points.shape[1]
    rays = _rays(d)
    sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
    # At high frequencies each point is noise, even if it stands for many observations.
    size = min(sample.size, float(1 / (sample.weights**2).sum()))
    frequencies, terms = [], []
    for ray in progress(rays, "choosing the bandwidth"):
        power, spacing = _power(sample.points @ ray, sample.weights, size)
        radii = spacing * np.arange(len(power))
        power[0] /= 2  # the trapezoid rule
        frequencies.append(np.outer(radii, ray))
        terms.append(power * spacing * radii ** (d - 1))
    return np.concatenate(frequencies), np.concatenate(terms) * sphere / len(rays) / math.tau**d


def _free_entries(d: int, domain: Domain) -> list[Array]:
    """The entries of B that may change, as matrices of 0 and 1. A domain's ends are not sheared."""
    if d > STRETCHED:
        return [np.eye(d)]
    pairs = [(k, k) for k in range(d)]
    if d <= SHEARED:
        for i, j in itertools.permutations(range(d), 2):
            if j not in domain and not isinstance(domain.get(i), Circle):
                pairs.append((i, j))
    return [np.outer(np.eye(d)[i], np.eye(d)[j]) for i, j in pairs]


def _rays(d: int) -> Array:
    """Fixed directions that are spread evenly. As |φ| is even, half the sphere is enough."""
    if d == 1:
        return np.ones((1, 1))
    if d == 2:
        angles = math.pi * (np.arange(RAYS_IN_PLANE) + 0.5) / RAYS_IN_PLANE
        return np.column_stack([np.cos(angles), np.sin(angles)])
    rays = np.random.default_rng(0).standard_normal((RAYS_IN_SPACE, d))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _power(values: Array, weights: Array, n: float) -> tuple[Array, float]:
    """The estimate of |φ|² at evenly spaced frequencies from 0 to the cut, and their spacing."""
    for period, bins in LOOKS:
        masses = np.zeros(bins)
        _wrap(values, weights, 1 / period, masses)
        kept = bins // BINS_PER_FREQUENCY
        modulus = np.abs(np.fft.rfft(masses)[:kept]) / np.sinc(np.arange(kept) / bins) ** 2
        power = (n * modulus**2 - 1) / (n - 1)
        cut = _cut(power, n)
        if cut is not None:
            return power[: cut + 1], 2 * math.pi / period
    raise ValueError(
        "the particles sit on a few repeated values, so their law has no density to estimate"
    )


def _cut(power: Array, n: float) -> int | None:
    """The last frequency with signal, or None if the look does not reach far enough past it."""
    signal = np.flatnonzero(power > min(SIGNAL / n, SURE_SIGNAL))
    strong = np.flatnonzero(power > REVIVAL / n)
    cut = 1
    while REVIVAL_GAP * cut < len(power):
        near = signal[signal <= SIGNAL_GAP * cut + 1][-1]
        far = strong[strong <= REVIVAL_GAP * cut].max(initial=0)
        if max(near, far) <= cut:
            return cut
        cut = int(max(near, far))
    return None if n > REVIVAL else cut  # with so few particles, no look would settle it


@compiled("in1, in1, float64, float64[::1]")
def _wrap(values: Array, weights: Array, per_unit: float, masses: Array) -> None:
    """Bin the values linearly, around a circle of length 1 / per_unit."""
    for i in range(len(values)):
        laps = values[i] * per_unit
        position = (laps - np.floor(laps)) * len(masses)
        cell = min(int(position), len(masses) - 1)
        masses[cell] += (1 + cell - position) * weights[i]
        masses[cell + 1 if cell + 1 < len(masses) else 0] += (position - cell) * weights[i]
