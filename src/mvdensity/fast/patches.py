"""Test whether the nodes of two cells resolve f on their differences.

Pairs of cells with the same offset have the same differences: a *patch*, two cells wide. So a level
needs f on a few patches, however many cells it has. The differences of the two cells' nodes are the
patch's *lags*. From f at the lags, f(x − y) is interpolated in x and y at probes, and compared with
f itself. The *excess* is the error over what is allowed.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction
from mvdensity.fast.cells import GAP, basis
from mvdensity.fast.floats import HUGE
from mvdensity.fast.mesh import MARGIN, NODES, Mesh
from mvdensity.fast.probes import even

LAGS = 2 * NODES - 1  # per axis
PATCH = {d: Mesh((MARGIN * GAP - 1,) * d, (GAP,) * d, (LAGS,) * d) for d in (1, 2)}

PROBES = {1: 24, 2: 96}  # pairs of places in the two cells, for 15 or 15² lags
PROBE_REACH = 0.46  # from a cell's centre. Evenly spaced nodes do worst about there
# More pairs of places along an axis: two that give weight to the outermost lags, and an inner one.
OUTER_PROBES = [(0.995, 0.005), (0.005, 0.995), (0.35, 0.6)]

ROUNDING = 1e-14  # of an interpolation, relative to the largest value
BREAK = 1e3  # an excess this large means a jump or a singularity, and not just a steep f
HIDDEN = 100  # times the excess at a patch's own probes: a break that only other probes found

# Eighth differences measure the roughness along an axis. If there is none, it is the rounding of a
# steep f that failed, so a trace of first differences is added: near each end, and in the middle.
TRACE = 1e-10  # well over ROUNDING, and well under any roughness that matters
SLOPES = np.diff(np.eye(LAGS))[:, :: NODES - 2]
ROUGHNESS = np.hstack([np.diff(np.eye(LAGS), NODES), TRACE * SLOPES])


class Patches:
    """f, the error `allowed` at its values, (k, n), and `probes`, (n, d), to check it at.

    Those probes are *loose*: each is used by whichever patches it lies on, until it has passed.
    """

    def __init__(self, f: Interaction, allowed: Callable[[Array], Array], probes: Array) -> None:
        self.f = f
        self.allowed = allowed
        self.probes = probes.take(probes[:, 0].argsort(), 0)  # sorted, they find patches faster
        self.values = f(self.probes.copy()).T.copy()

    def tabulate(self, offsets: Array, widths: Array) -> tuple[Array, Array, bool]:
        """f at the lags of each patch, (k, patches, lags); its excess; and whether a break hides.

        `offsets`, (patches, d), count cells from the source to the target, and are sorted. A break
        hides if it lies between the lags and the own probes of a patch.
        """
        d = len(widths)
        lags = LAGS**d
        stencil, weights = _stencil(d)
        centres = offsets.T[..., None]
        # Points in different cells are never equal, so a patch that ends at 0 leaves it out.
        z = centres + stencil[:, None] + np.sign(centres) / HUGE
        z = np.multiply(z, widths[:, None, None], order="C")
        values = self.f(z.reshape(d, -1).T.copy("F")).T.reshape(-1, *z.shape[1:])
        tables, exact = values[..., :lags].copy(), values[..., lags:].copy()
        at_probes = self.excess(tables @ weights.T - exact, exact)

        # The points may all lie where |f| is least, while the rounding comes from where it is most.
        low, high = tables.min(axis=2), tables.max(axis=2)
        least, most = np.maximum(low, np.minimum(high, 0)), np.maximum(high, -low)
        own = np.maximum(at_probes.max(axis=1), self.excess(ROUNDING * most, least))

        # A patch's neighbours and halves share its lags but not its probes, so its worst is kept.
        failed = (own > 1).nonzero()[0]
        worst = lags + at_probes[failed].argmax(axis=1)
        self.probes = np.vstack([self.probes, z[:, failed, worst].T])
        self.values = np.hstack([self.values, values[:, failed, worst]])
        excess = self._with_loose_probes(offsets, widths, tables, own.copy())
        return tables, excess, bool((excess > np.maximum(BREAK, HIDDEN * own)).any())

    def first_axis_roughness(self, tables: Array) -> Array:
        """For each patch in the plane, the share of its ROUGHNESS that lies along the first axis.

        Each column of f counts relative to its allowed error, so that its units have no say.
        """
        units = self.allowed(np.abs(tables).max(axis=2))
        square = (tables / units[..., None]).reshape(len(tables), -1, LAGS, LAGS)
        first = np.abs(square.swapaxes(2, 3) @ ROUGHNESS).sum(axis=(0, 2, 3))
        second = np.abs(square @ ROUGHNESS).sum(axis=(0, 2, 3))
        return np.nan_to_num(first / (first + second), nan=0.5)

    def _with_loose_probes(
        self, offsets: Array, widths: Array, tables: Array, excess: Array
    ) -> Array:
        """Raise each patch's excess by the probes on it, and drop those that pass on all."""
        at = self.probes / widths
        patch, probe = _patches_under(at, offsets)
        kept = np.zeros(len(at), bool)
        is_broken = excess[patch] > BREAK  # such a patch is halved in any case
        kept[probe[is_broken]] = True
        patch, probe = patch[~is_broken], probe[~is_broken]

        places = at.take(probe, 0) - offsets.take(patch, 0)
        exact = self.values.take(probe, 1)
        interpolated = PATCH[len(widths)].gather_from(tables, patch, places).T
        at_probes = self.excess(interpolated - exact, exact)
        np.maximum.at(excess, patch, at_probes)
        kept[probe[at_probes > 1]] = True
        self.probes = self.probes.compress(kept, 0)
        self.values = self.values.compress(kept, 1)
        return excess

    def excess(self, error: Array, exact: Array) -> Array:
        """The largest over the columns of f, which are the first axis. A NaN counts as infinite."""
        allowed = self.allowed(exact.reshape(len(exact), -1)).reshape(exact.shape)
        return np.fmin((np.abs(error) / allowed).max(axis=0), np.inf)


def keys(offsets: Array) -> np.ndarray:
    """One number per row, which sorts as the rows do: in the plane, a complex one."""
    return offsets.view(complex if offsets.shape[1] == 2 else float)[:, 0]


def _patches_under(at: Array, offsets: Array) -> tuple[np.ndarray, np.ndarray]:
    """Each patch and probe such that the probe, given in cells, lies on the patch."""
    ends = np.array([np.floor(at.T), np.ceil(at.T)])
    wanted = (ends[:, 0] if at.shape[1] == 1 else ends[:, None, 0] + 1j * ends[:, 1]).ravel()
    patch = np.searchsorted(keys(offsets)[:-1], wanted)
    found = (keys(offsets)[patch] == wanted).nonzero()[0]
    return patch[found], found % len(at)


def beside_a_break(offsets: Array, excess: Array) -> np.ndarray:
    """The patches in the plane that overlap one on which f breaks.

    A jump along a curve can cut a patch's edge or corner between two lags.
    """
    around = np.add.outer([-1, 0, 1], [-1j, 0, 1j])
    return np.isin(keys(offsets), np.add.outer(keys(offsets)[excess > BREAK], around))


@cache
def _stencil(d: int) -> tuple[Array, Array]:
    """The lags and then the probes of a patch, (d, n) in cells; and the weights between them.

    For the places u and v in the two cells, the lag c has the weight Σ_{a − b = c} L_a(u) L_b(v).
    """
    lags = list(itertools.product(np.arange(1 - NODES, NODES) / (NODES - 1), repeat=d))
    uniform = even(2 * d, PROBES[d] + 2)[:, 2:]  # without the two corners
    crowded = 0.5 + PROBE_REACH * np.sin(np.pi * (uniform - 0.5))
    outer = np.transpose(list(itertools.product(OUTER_PROBES, repeat=d))).reshape(2 * d, -1)
    places = np.hstack([crowded, outer])
    targets, sources = places[:d], places[d:]
    weights = np.ones((places.shape[1], 1))
    for u, v in zip(targets, sources, strict=True):
        along = np.array(list(map(np.convolve, basis(u), basis(v)[:, ::-1])))
        weights = (weights[:, :, None] * along[:, None]).reshape(len(u), -1)
    return np.hstack([np.transpose(lags), targets - sources]).copy("C"), weights
