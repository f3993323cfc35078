"""Runs in the plane at ever finer accuracy, until two agree.

Two runs have their own grids and steps, so their gap stands for the error of the finer one, and
mostly overstates it.
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of, has_exits
from mvdensity.core.laws import Dirac, Normal
from mvdensity.core.model import Model
from mvdensity.reference.plane.equation import Equation
from mvdensity.reference.plane.evolution import Run
from mvdensity.reference.plane.grid import Law, interpolated
from mvdensity.reference.refusal import NO_AGREEMENT, parted, refusal

FIRST_ACCURACY = 1 / 12  # of the tolerance, so that the first two runs usually agree
COARSEST = 1e-4  # accuracy: with a coarser one, a grid would not notice that it is outgrown
FINEST = 1e-13  # accuracy: rounding error is not far under it
REFINEMENT = 8  # of the accuracy, from one run to the next
FEWEST_NODES = 32, 36, 40, 48, 60  # per axis, by run, so that no two alias a coefficient alike
LEAST_GAP = 10  # times the finer run's accuracy, as two runs may agree by chance
APART = 0.02  # of the peak: two runs that differ by this on the way have taken different courses
DEGENERATE = 1e-12  # 1 − correlation², under which the noise acts in one direction only


def require_solvable(model: Model) -> None:
    """Refuse what shows without solving."""
    domain = domain_of(model.domain, 2)
    if any(axis.wall_positions for axis in domain.values()):
        band = "" if has_exits(domain) else ". mvdensity.solve gives a band from particles"
        raise ValueError(
            f"for d = 2 the grid solver cannot treat walls, only lines and circles{band}"
        )
    if not isinstance(model.initial, Normal | Dirac):
        return
    mean, std = model.initial.moments()
    if not std.all():
        _, noise = Equation(model, horizon=1).at_point(mean)
        is_point = std == 0
        noise = noise[is_point][:, is_point]
        if np.linalg.det(noise) <= DEGENERATE * noise.diagonal().prod():
            raise ValueError(
                "the grid solver cannot start from a point under degenerate noise, as the law is "
                "at first thinner than any grid. Start from a Normal with a positive std in the "
                "coordinates that have no noise of their own at t = 0"
            )


def solve(model: Model, x: Array, horizon: float, tolerance: float) -> tuple[Array, float]:
    """The density at the points x, (n, 2), and its estimated largest error."""
    require_solvable(model)
    equation = Equation(model, horizon)
    accuracy = min(FIRST_ACCURACY * tolerance, COARSEST)
    cause = NO_AGREEMENT
    reached = math.inf
    coarse: list[Law] = []
    for fewest in FEWEST_NODES:
        try:
            fine = Run(equation, accuracy, fewest).laws()
        except ArithmeticError as error:
            cause = str(error)
            break
        if coarse:
            gaps = np.array(list(map(_gap, coarse, fine)))
            gap = max(gaps[-1], LEAST_GAP * accuracy)
            if gaps.max() > max(APART, tolerance):
                cause = parted(equation.breaks[gaps.argmax()])
            elif gap <= tolerance:
                return fine[-1].at(x).clip(0), gap * fine[-1].density.max()
            else:
                reached = min(reached, gap)
        coarse = fine
        accuracy /= REFINEMENT
        if accuracy < FINEST:
            break
    raise refusal(tolerance, cause, reached)


def _gap(coarse: Law, fine: Law) -> float:
    """The largest difference of the densities at the finer one's nodes, relative to its peak."""
    differences = interpolated(coarse.density, coarse.grid, fine.grid) - fine.density
    return float(np.abs(differences).max() / fine.density.max())
