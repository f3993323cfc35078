"""A table of counts stands for its rows, each repeated so many times, which may not fit in memory.

Each row is instead cut into *pieces*, in proportion to its count, and a piece stands for several
equal observations. A small table has a piece for each observation. The stages that tell rounding
from atoms see the true counts either way.

Rounded values are then spread over their cells. Independent places for so few pieces would add a
noise that the observations do not have. So the pieces of a row are ordered along each axis as the
points of a Kronecker sequence are, which fills the cell evenly.
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array

MOST_PIECES = 2**18  # beside one for each row. The later stages then take about 150 MiB
# A table is a histogram from this mean count per value on. A Metropolis chain has about 4.
HISTOGRAM = 20
UNEVEN = (
    0.05  # the second difference of log(gap) that rounded centres may have, or a gradual change
)
UNEVEN_SHARE = 0.01  # of the counts; less on uneven cells changes the density too little to tell
SHIFT_SEED = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Pieces:
    """For each piece: its row, its number within that row, and how many pieces the row has."""

    row: Array
    number: Array
    siblings: Array
    observations: Array  # that it stands for: a whole number

    def select(self, chosen: Array) -> "Pieces":
        """Some of the pieces, by a mask or by their positions."""
        return Pieces(*(values[chosen] for values in vars(self).values()))

    def places(self, k: int, d: int) -> Array:
        """A number from 0 to 1 for each piece, by which a cell's pieces are ordered along axis k.

        The first coordinate is evenly spaced. The others follow the Kronecker sequence whose steps
        are the powers of 1/φ, where φ^d = φ + 1; for d = 2, that is the golden ratio.
        """
        if k == 0:
            return (self.number + 0.5) / self.siblings
        phi = np.roots([1, *[0] * (d - 2), -1, -1]).real.max()
        shifts = np.random.default_rng([SHIFT_SEED, k]).random(self.row.max() + 1)
        return (shifts[self.row] + self.number * phi**-k) % 1


def cut(counts: Array) -> Pieces:
    """The observations of a row are shared out evenly among its pieces. A count of 0 gives none."""
    per_piece = max(1, counts.sum() / MOST_PIECES)
    per_row = np.ceil(counts / per_piece).astype(int)
    row = np.repeat(np.arange(len(counts)), per_row)
    number = np.arange(len(row)) - (per_row.cumsum() - per_row)[row]
    quotient, remainder = np.divmod(counts[row], per_row[row])
    return Pieces(row, number, per_row[row], quotient + (number < remainder))


def if_cells_are_uneven(points: Array, counts: Array) -> list[str]:
    """The caveat for a histogram whose centres do not tell where its cells end.

    On a linear or a logarithmic scale, the logarithms of the gaps between the centres lie on a
    line. Four values that break it weigh by their least count, so that a sparse tail is no fault.
    """
    for k, column in enumerate(points.T):
        values, value_of_row = np.unique(column, return_inverse=True)
        totals = np.bincount(value_of_row, counts)
        if len(values) < 4 or totals.mean() < HISTOGRAM:
            continue
        is_uneven = np.abs(np.diff(np.log(np.diff(values)), 2)) > UNEVEN
        of_four = np.lib.stride_tricks.sliding_window_view(totals, 4).min(axis=1)
        if of_four[is_uneven].sum() > UNEVEN_SHARE * counts.sum():
            near = values[np.argmax(of_four * is_uneven) + 1]
            where = f" of coordinate {k + 1}" if points.shape[1] > 1 else ""
            return [
                f"the values{where} are not evenly spaced, as near {near:g}. If they are the "
                "centres of a histogram, the estimate can be far off: give it even cells, and "
                "their centres with all digits"
            ]
    return []
