"""Widen the smoothing around each mode that the particles do not support. For d = 1.

One bandwidth leaves a bump at every lone particle of a tail. So the kernel estimate's masses m_i on
a mesh with cells c_i are fitted by a log-density θ, with a penalty on its curvature:

    minimise Σ c_i exp(θ_i) − m_i θ_i + s_i (c_i² θ″_i)² / 2.

This is Silverman's penalised likelihood, with a local *stiffness* s_i. Where particles are dense it
starts so low that the estimate stays as it is. Where they are sparse, the masses are the binned
particles, and the stiffness smooths them from the start. Around each bump that could be chance it
is raised, until none is left. The fit keeps the mass and the mean of each stretch, and makes a tail
fall exponentially.

A bump is judged by the deviance of levelling it: twice the log-likelihood that is lost if the
density f there is replaced by its isotonic regression g. With k effective particles under the bump,
that is taken as 2 (k − 1) ∫ f ln(f / g) / ∫ f, over the stretch where f and g differ.

References
----------
B. W. Silverman, On the estimation of a probability density function by the maximum penalized
likelihood method, Annals of Statistics 10 (1982).
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.adaptive.local_bandwidth import Function
from mvdensity.adaptive.nodes import binned, cells_of, graded_nodes
from mvdensity.adaptive.sample import Sample
from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis, Circle
from mvdensity.fast.floats import TINY

# The mesh is *dense* where there are enough particles. Elsewhere they replace the kernel estimate.
PER_BANDWIDTH = 12  # nodes at least, where it is dense
ENOUGH = 3.5  # particles within two bandwidths
DENSE_GAP = 2.01  # times the wanted spacing, as a dense node may border on a cell twice as wide
PEAK_TICKS = 1024  # to find the place at which a circle is cut open

# At the start, in particles per node: the stiffness, and the least mass of the first guess.
DENSE_STIFFNESS = 1e-3
SPARSE_STIFFNESS = 20
DENSE_FLOOR = 1e-4
SPARSE_FLOOR = 1e-2

# The deviance that a mode needs. A low bump is more likely to be chance than one near the top.
EVIDENCE_AT_TOP = 0.3
EVIDENCE_PER_FOLD = 3.5  # more, for each factor of e below the highest peak
MOST_EVIDENCE = 14.0
CHANCES = 20  # among k times more bumps than this, each needs 2 ln k more

# Stiffening. A stiffness s smooths a density f over about c (s / (f c))^(1/4), its *reach*.
FIRST_REACH = 1 / 12  # of the length of the bump's stretch
STIFFER = 4  # in each further round
MAX_REACH = 1e3  # cells; the equations lose its fourth power in precision
ROUNDS = 60
BANDWIDTHS_PER_REACH = 3  # a kernel of order 9 that smooths about as much

# Newton's method.
NEWTON_STEPS = 50
CONVERGED = 1e-11  # the Newton decrement
SHORTEST_STEP = 1e-9
RIDGE = 1e-14  # keeps the matrix positive definite under rounding
HIGHEST_LOG = 200  # so that exp neither overflows
LOWEST_LOG = -600  # nor underflows
LEVEL = 1e-12  # a smaller change of θ is rounding error


@dataclass(frozen=True)
class _Bump:
    stretch: slice  # the nodes that levelling it changes
    spare_evidence: float  # its deviance, less what it needs


def without_false_modes(
    sample: Sample, axis: Axis, density: Function, bandwidth: Function, x: Array
) -> tuple[Array, Array]:
    """The density at x, shape (n,), and the bandwidth there, given those of the kernel estimate."""
    from scipy.interpolate import PchipInterpolator

    if isinstance(axis, Circle):  # cut it open at the peak, where nothing will change
        ticks = np.linspace(axis.lower, axis.upper, PEAK_TICKS, endpoint=False)
        peak = ticks[density(ticks).argmax()]
        axis = Circle(peak, peak + axis.length)
        sample = sample.at(axis.fold(sample.points[:, 0])[:, None])
        x = axis.fold(x)
    nodes, is_dense = _mesh(sample, axis, bandwidth)
    logs, reach = _stiffened_fit(sample, nodes, is_dense, density)
    if isinstance(axis, Circle):
        logs[[0, -1]] = logs[[0, -1]].mean()
    values = np.exp(PchipInterpolator(nodes, logs)(x.clip(nodes[0], nodes[-1])))
    is_covered = axis.contains(x) & (x >= nodes[0]) & (x <= nodes[-1])
    widened = np.minimum(BANDWIDTHS_PER_REACH * np.interp(x, nodes, reach), axis.length)
    return np.where(is_covered, values, 0), np.hypot(bandwidth(x), widened)


def extrema(values: Array, least: float) -> tuple[Array, Array]:
    """The peaks and the valleys among values[1:-1]. A rise is a step of over `least`."""
    change = np.diff((np.diff(values) > least).astype(int))
    return np.flatnonzero(change < 0), np.flatnonzero(change > 0)


def _mesh(sample: Sample, axis: Axis, bandwidth: Function) -> tuple[Array, np.ndarray]:
    """The nodes, and which of them are dense."""
    order = np.argsort(sample.points[:, 0])
    nodes = graded_nodes(
        sample.points[order, 0],
        sample.weights[order],
        axis,
        spacing=lambda places: bandwidth(places) / PER_BANDWIDTH,
        least=ENOUGH / sample.size,
        around=2 * PER_BANDWIDTH,
    )
    gaps = np.diff(nodes)
    wider_gap = np.maximum(np.append(gaps, 0), np.append(0, gaps))
    return nodes, wider_gap * PER_BANDWIDTH <= DENSE_GAP * bandwidth(nodes)


def _stiffened_fit(
    sample: Sample, nodes: Array, is_dense: np.ndarray, density: Function
) -> tuple[Array, Array]:
    """θ once it has no bump that could be chance, and the reach of the stiffness at each node."""
    gaps, cells = np.diff(nodes), cells_of(nodes)
    counted = binned([nodes], sample.points, sample.weights)
    noise = binned([nodes], sample.points, sample.noise)
    masses = counted.copy()
    masses[is_dense] = density(nodes[is_dense]) * cells[is_dense]
    masses = _without_negative_lobes(masses)

    stiffness = np.where(is_dense, DENSE_STIFFNESS, SPARSE_STIFFNESS) / sample.size
    floor = np.where(is_dense, DENSE_FLOOR, SPARSE_FLOOR) / sample.size
    logs = np.log(np.maximum(masses, floor) / cells)
    reach = np.zeros(len(nodes))
    chances = 0
    for _ in range(ROUNDS):
        logs = _fit(gaps, cells, masses, stiffness, logs)
        bumps = _bumps(logs, cells, counted, noise)
        chances = max(chances, len(bumps))
        needed = 2 * np.log(max(chances / CHANCES, 1))
        before = stiffness.copy()
        for part in (bump.stretch for bump in bumps if bump.spare_evidence < needed):
            length = cells[part].sum()
            unit = max(masses[part].sum(), 1 / sample.size) / length * cells[part]  # reaches 1 cell
            first = np.minimum(FIRST_REACH * length / cells[part], MAX_REACH)
            raised = np.clip(STIFFER * before[part], unit * first**4, unit * MAX_REACH**4)
            stiffness[part] = np.maximum(raised, stiffness[part])
            reach[part] = cells[part] * (stiffness[part] / unit) ** (1 / 4)
        if (stiffness == before).all():
            break
    return logs, reach


def _without_negative_lobes(masses: Array) -> Array:
    """Masses of sum 1 whose distribution function is the isotonic regression of the given one."""
    from scipy.optimize import isotonic_regression

    below = isotonic_regression(np.append(0, masses.cumsum())).x.clip(0, masses.sum())
    return np.diff(below) / (below[-1] - below[0])


def _fit(gaps: Array, cells: Array, masses: Array, stiffness: Array, logs: Array) -> Array:
    """Minimise the penalised likelihood by Newton's method, from these `logs`.

    The penalty is |Dθ|² / 2, where a row of D is √s c times the change of θ's slope at a node. The
    gradient is c e^θ − m + DᵀDθ, and the Hessian diag(c e^θ) + DᵀD has five bands.
    """
    from scipy.linalg import solveh_banded

    root = stiffness[1:-1] ** 0.5 * cells[1:-1]
    inner = len(root)
    stencil = root / gaps[:-1], -root / gaps[:-1] - root / gaps[1:], root / gaps[1:]  # of D
    bands = np.zeros((3, len(cells)))  # the diagonal of DᵀD, and the two below it
    for i in range(3):
        for j in range(i, 3):
            bands[j - i, i : i + inner] += stencil[i] * stencil[j]

    def curvature(theta: Array) -> Array:
        return root * np.diff(np.diff(theta) / gaps)

    def loss(theta: Array) -> float:
        mass = cells @ np.exp(np.minimum(theta, HIGHEST_LOG))
        return float(mass - masses @ theta + curvature(theta) @ curvature(theta) / 2)

    for _ in range(NEWTON_STEPS):
        fitted = cells * np.exp(logs)
        gradient = fitted - masses
        bent = curvature(logs)
        for i in range(3):
            gradient[i : i + inner] += stencil[i] * bent
        hessian = bands.copy()
        hessian[0] += fitted + RIDGE * bands[0]
        step = solveh_banded(hessian, gradient, lower=True, check_finite=False)
        if gradient @ step < CONVERGED:
            break
        before = loss(logs)
        while loss(logs - step) > before and np.abs(step).max() > SHORTEST_STEP:
            step /= 2
        logs = logs - step
    return logs


def _bumps(logs: Array, cells: Array, counted: Array, noise: Array) -> list[_Bump]:
    """For each two successive peaks, the lower one, as levelled towards the higher."""
    from scipy.optimize import isotonic_regression

    floored = np.maximum(logs, LOWEST_LOG)
    density = np.exp(floored)
    peaks, between = extrema(np.pad(floored, 1, constant_values=-np.inf), LEVEL)
    valleys = [0, *between, len(logs) - 1]
    top = logs.max()
    bumps = []
    for k in range(len(peaks) - 1):
        rising = logs[peaks[k]] < logs[peaks[k + 1]]
        if rising:
            lower, first, last = peaks[k], valleys[k], peaks[k + 1]
        else:
            lower, first, last = peaks[k + 1], peaks[k], valleys[k + 2]
        own, widths = density[first : last + 1], cells[first : last + 1]
        level = isotonic_regression(own, weights=widths, increasing=rising).x
        changed = np.flatnonzero(np.abs(np.log(own / level)) > LEVEL)
        if not len(changed):
            continue
        stretch = slice(max(first + changed[0] - 1, 0), first + changed[-1] + 2)
        particles = counted[stretch].sum() ** 2 / (noise[stretch].sum() + TINY)
        gain = np.average(np.log(own / level)[changed], weights=(own * widths)[changed])
        deviance = 2 * (particles - 1) * gain  # one particle makes a bump wherever it is
        needed = min(EVIDENCE_AT_TOP + EVIDENCE_PER_FOLD * (top - logs[lower]), MOST_EVIDENCE)
        bumps.append(_Bump(stretch, deviance - needed))
    return bumps
