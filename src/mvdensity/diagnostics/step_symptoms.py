"""The ways in which a step can be too long, as they show along the paths of a few particles.

The yardstick is dX = −λX dt + dB. Euler's scheme gives it a stationary variance that is too large
by the factor 1 / (1 − hλ/2), and is unstable from hλ = 2 on. Along a path, hλ is the change of
h · drift from one step to the next, over the change of x.

These are heuristics. Their constants were chosen so that each wrong run in `test_step_size.py` is
announced, and no sound one, for any seed. Each symptom gives the factor by which the number of
steps should grow, or 0, and the cause in words.
"""

import math
from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.degenerate_boundaries import LAYER_WIDTH
from mvdensity.core.domains import Domain
from mvdensity.fast.floats import HUGE, TINY

AIM = 0.1  # hλ at the steps that are advised, for order 1: a variance is then about 5% off

# too_fast
TOO_FAST = 0.5  # hλ for order 1, over three pairs of steps in a row: a variance is 33% off
QUIET = 1e-3  # a noise under this share of a move counts as none
QUIET_MOVE = 1 / 16  # of the spread: the least move that is assumed without noise,
JUMP_MOVE = 1 / 4  # and at a jump of the drift
ONE_SIZE = 0.85  # Σc² / (Σ|c| max|c|) is 1 if all changes c that are not 0 have one size

# too_steep
UNSTABLE = 2  # hλ
STEEP_ERROR = 1 / 4  # of the spread
FEWEST_THROWN = 3  # particles; fewer are chance
THROWN_SHARE = 5e-4
STEEP_AIM = 2 * AIM  # only a few particles meet that rate

# too_biased
TOO_BIASED = 0.3  # the relative error of a variance
PARTICLE_ROWS = 20  # per coordinate, that a fit of the particles' Jacobian needs
MEAN_ROWS = 3  # the same for the mean, which has only one row per pair,
MEAN_FIT = 0.9  # and so must explain this share of the changes
UNEQUAL = 0.5  # at a jump in x, the changes of the particles differ by this share of the largest
RIDGE = 1e-6  # keeps the fit regular where coordinates move together

# too_tamed
TOO_SHIFTED = 0.2  # of the law's spread,
TRAVELLED = 0.03  # plus this share of the way that the drift has carried it
TAMED_MARGIN = 4  # the shift is of order h, and the advice leaves a quarter of the limit
LEAST_DECAY = 1e-9  # growth is counted as no decay

# too_uneven
TOO_UNEVEN = 0.25  # the relative change of σ in a typical step
MOST_UNEVEN = 10  # a σ that leaves 0 changes by any factor

# at_walls
CROSSES = 0.5  # a step's standard deviation over the distance between the walls,
CROSSING_DRIFT = 0.2  # which matters if |b| · distance / σ² is over this
CROSSING_AIM = 1 / 4  # the first of these, at the steps that are advised
CROSSES_EXIT = 1 / 3  # in place of CROSSES if a wall absorbs or resets; at ½ a loss is 10% off
# The share of the steps in which the drift alone goes past the farther wall. It is not tuned: it is
# meant to let a few particles in a steep tail pass, and so it also misses a short burst.
CARRIED = 0.05

Finding = tuple[float, str]
NOTHING: Finding = (0.0, "")


@dataclass(frozen=True)
class Paths:
    """Pairs of successive steps. The arrays are (pairs, particles, d), and of the first step."""

    x: Array
    moves: Array  # the change of x
    pushes: Array  # h · drift, as the scheme applied it
    changes: Array  # the change of that, from the first step to the second
    withheld: Array  # of h · drift, by the scheme; with a leading axis for the two steps
    deviations: Array  # the standard deviation of the step's noise; likewise
    spans: Array  # the number of steps that each pair stands for
    domain: Domain
    order: float  # the scheme's weak order for a constant σ

    @property
    def spread(self) -> Array:
        """The mean absolute deviation of the cloud, (pairs, d)."""
        return np.abs(self.x - self.x.mean(axis=1, keepdims=True)).mean(axis=1)

    @property
    def jumps(self) -> Array:
        """Where the drift changes by one and the same amount or not at all, (pairs, d)."""
        sizes = np.abs(self.changes)
        return np.square(sizes).sum(axis=1) > ONE_SIZE * sizes.sum(axis=1) * sizes.max(axis=1)


def is_slow(moves: Array, changes: Array, steps: int) -> bool:
    """Whether (hλ)² is so small, for the particles and their mean, that the drift shows no symptom.

    It spares a short run the cost of looking for each. Under TOO_FAST² / particles, the rate is not
    too fast even if one particle has all the change. Under TOO_BIASED / (steps · d), an error of
    (hλ)² per step stays small even if one mode has all of it and never forgets.
    """
    _, particles, d = moves.shape
    limit = min(TOO_FAST**2 / particles, TOO_BIASED / steps / d)
    apart = np.square(changes) - limit * np.square(moves)
    together = np.square(changes.sum(axis=1)) - limit * np.square(moves.sum(axis=1))
    return bool(apart.sum(axis=1).max() <= 0 and together.sum(axis=0).max() <= 0)


def too_fast(paths: Paths) -> Finding:
    """hλ = mean |change| / mean |move| is large in some coordinate, for three pairs in a row.

    For a scheme of order p, the limit is p · TOO_FAST and the advice aims at p² · AIM. Both
    Euler's and Heun's variance are then 33% off at the limit, and 5% at the aim. A shorter burst is
    left to `too_biased`, which in turn misses a rate that changes along the run.
    """
    move = np.abs(paths.moves).mean(axis=1)
    error = np.abs(paths.changes).mean(axis=1)
    spread = np.abs(paths.x - paths.x.mean(axis=(0, 1))).mean(axis=1).max(axis=0)
    # A particle may stand still for want of noise, or chatter about a jump, and do no harm.
    is_quiet = paths.deviations[0].mean(axis=1) <= QUIET * move
    assumed = np.select([paths.jumps, is_quiet], [JUMP_MOVE, QUIET_MOVE], 0.0)
    rate = error / (move + assumed * spread + TINY)

    lasting = np.minimum(np.minimum(rate[:-2], rate[1:-1]), rate[2:])
    worst = lasting.max(axis=0, initial=0)
    if not worst.max() > TOO_FAST * paths.order:
        return NOTHING
    cause = f"in coordinate {worst.argmax() + 1}, step × rate of change is {worst.max():.2g}"
    return worst.max() / (AIM * paths.order**2), cause


def too_steep(paths: Paths) -> Finding:
    """In each step a few particles jump into a thin, steep part of the drift, and are thrown out.

    A change with t or μ is common to all particles. So each change and each move is also taken
    relative to their median, and the reading that gives the lower rate counts.
    """
    both = np.array([paths.changes, paths.moves])
    relative = both - np.median(both, axis=2, keepdims=True)
    changes, moves = np.linalg.norm([both, relative], axis=-1).swapaxes(0, 1)
    change, move = changes.min(axis=0), moves.max(axis=0)
    spread = np.linalg.norm(paths.spread, axis=1).max()
    thrown = (change > UNSTABLE * move) & (change > STEEP_ERROR * spread)
    if thrown.sum() < max(FEWEST_THROWN, THROWN_SHARE * thrown.size):
        return NOTHING
    rate = change[thrown].sum() / move[thrown].sum()
    return rate / STEEP_AIM, f"step × rate of change is {rate:.2g} where the drift is steepest"


def too_biased(paths: Paths) -> Finding:
    """A small error per step adds up where nothing damps it, as in an oscillation or a growth.

    Through μ, the mean may have other rates than a particle's distance from it, so both are fitted.
    """
    is_unequal = np.ptp(paths.changes, axis=1) > UNEQUAL * np.abs(paths.changes).max(axis=1)
    smooth_changes = np.where((paths.jumps & is_unequal)[:, None], 0, paths.changes)
    both = np.array([paths.moves, smooth_changes])
    d = both.shape[3]
    means = both.mean(axis=2)
    apart = (both - means[:, :, None]).reshape(2, -1, d)
    return max(
        _accumulated(apart, paths, fewest_rows=PARTICLE_ROWS * d, least_fit=0),
        _accumulated(means, paths, fewest_rows=MEAN_ROWS * d, least_fit=MEAN_FIT),
    )


def _accumulated(both: Array, paths: Paths, fewest_rows: int, least_fit: float) -> Finding:
    """Fit changes = moves · J by least squares. The eigenvalues z of J are each mode's −hλ.

    A scheme of order p errs by |z|^(p+1) / (p+1)! per step, and twice that in a variance. A mode
    remembers its errors for 1 / (−2 Re z) steps, or for the whole run. Far from linear, the average
    Jacobian says little, so the bias is scaled by the share of the changes that the fit explains.
    """
    moves, changes = both
    gram, cross = moves.T @ moves, moves.T @ changes
    size = np.sqrt(gram.diagonal())
    if len(moves) < fewest_rows or not 0 < size.max() < HUGE or not np.isfinite(cross).all():
        return NOTHING
    size += TINY**0.5
    cross /= size[:, None]  # each coordinate of the moves is scaled to a size of 1
    scaled = np.linalg.solve(gram / np.outer(size, size) + RIDGE * np.eye(len(size)), cross)
    z = np.linalg.eigvals(scaled / size)  # J is scaled / size[:, None], a similar matrix
    fit = (((scaled * cross).sum(axis=0) + TINY) / (np.square(changes).sum(axis=0) + TINY)).min()

    p = paths.order
    memory = 1 / np.clip(-2 * z.real, 1 / paths.spans.sum(), 1)
    bias = 2 * np.abs(z) ** (p + 1) / math.gamma(p + 2) * memory * fit
    if bias.max() <= TOO_BIASED or fit < least_fit:
        return NOTHING
    factor = np.where(memory > 1, (bias / (AIM / 2)) ** (1 / p), abs(z) / (AIM * p**2))
    return factor.max(), f"step × rate of change is {abs(z[bias.argmax()]):.2g}, and that adds up"


def too_tamed(paths: Paths) -> Finding:
    """What a scheme withholds of the drift stays as a shift, until the drift has contracted it.

    A pair stands for s steps, over which a shift shrinks by exp(a), with a = −hλs. What is withheld
    in each of them adds up to s (exp(a) − 1) / a times as much, and shrinks further in later pairs.
    """
    withheld, withheld_later = paths.withheld
    spans = paths.spans[:, None]
    whole_changes = paths.changes + withheld_later - withheld
    rates = (whole_changes * paths.moves).sum(axis=1) / (np.square(paths.moves).sum(axis=1) + TINY)
    a = np.minimum(rates * spans, -LEAST_DECAY)
    remaining = spans * np.expm1(a) / a * np.exp(a.sum(axis=0) - a.cumsum(axis=0))
    lost = (remaining * np.abs(withheld).mean(axis=1)).sum(axis=0)
    applied = (remaining * np.abs(paths.pushes).mean(axis=1)).sum(axis=0)
    excess = lost / (TOO_SHIFTED * paths.spread[-1] + TRAVELLED * applied + TINY)
    k = excess.argmax()
    if not excess[k] > 1:
        return NOTHING
    cause = f"the scheme holds back {lost[k] / (lost[k] + applied[k]):.0%} of the drift"
    return TAMED_MARGIN * excess[k], cause


def too_uneven(paths: Paths) -> Finding:
    """σ changes by much of itself within a step, for most of the run. That is of order √h.

    Near a boundary, a σ that vanishes does so at any h, and the step allows for it.
    """
    first, second = paths.deviations
    changes = np.abs(second - first) / (first + TINY)
    for k, axis in paths.domain.items():
        for wall in axis.wall_positions:
            changes[np.abs(paths.x[..., k] - wall) <= LAYER_WIDTH * first[..., k], k] = 0
    worst = np.median(changes, axis=(0, 1)).clip(max=MOST_UNEVEN)
    if not worst.max() > TOO_UNEVEN:
        return NOTHING
    cause = f"in coordinate {worst.argmax() + 1}, the noise changes by {worst.max():.0%} per step"
    return (worst.max() / AIM) ** 2, cause


def at_walls(paths: Paths) -> Finding:
    """A wall's push is right only for a path that meets one wall."""
    walled = [k for k, axis in paths.domain.items() if axis.wall_positions]
    return max((_wall_to_wall(paths, k) for k in walled), default=NOTHING)


def _over_run(paths: Paths, values: Array) -> float:
    """The mean over the particles and over all steps, of values of shape (pairs, particles)."""
    return float(np.average(values.mean(axis=1), weights=paths.spans))


def _wall_to_wall(paths: Paths, k: int) -> Finding:
    """Only the nearer wall pushes. The farther one mirrors, which is right only without a drift.

    Absorbing and resetting walls are each tested alone, which is wrong even without one.

    A step may reach it by its noise, which shrinks as √h, or by its drift, which shrinks as h.
    For walls that are L apart, the factor on the steps is (σ√h / (CROSSING_AIM · L))² in the first
    case, and the mean of h |b| / (CROSSING_AIM · L) over the steps that cross in the second.
    """
    axis = paths.domain[k]
    x, pushes = paths.x[..., k], paths.pushes[..., k]
    cause = f"in coordinate {k + 1}, a step goes from wall to wall"
    reach = _over_run(paths, paths.deviations[0, ..., k]) / axis.length
    push = _over_run(paths, np.abs(pushes))
    has_drift = push > CROSSING_DRIFT * reach**2 * axis.length
    if (reach > CROSSES and has_drift) or (reach > CROSSES_EXIT and axis.exits):
        return (reach / CROSSING_AIM) ** 2, cause
    is_nearer_lower = x - axis.lower < axis.upper - x
    is_carried = np.where(is_nearer_lower, x + pushes > axis.upper, x + pushes < axis.lower)
    if _over_run(paths, is_carried) > CARRIED:
        return np.abs(pushes[is_carried]).mean() / (CROSSING_AIM * axis.length), cause
    return NOTHING


SYMPTOMS = too_fast, too_steep, too_biased, too_tamed, too_uneven, at_walls
