"""Densities of McKean-Vlasov equations, after Hoffmann and Liu (arXiv:2305.06876).

Write the equation as a `Model`, `simulate` its particles (or step a `System` by hand), and turn
them into a density with `kde`, `lepski` or `estimate`. `reference_density` solves the Fokker-Planck
equation without particles, and `solve` gives the density with a confidence band. `convergence`
measures the errors of the simulation itself.
"""

from mvdensity import models
from mvdensity.adaptive.estimate import estimate
from mvdensity.band.solve import solve
from mvdensity.core.domains import Circle, Interval
from mvdensity.core.errors import ModelError
from mvdensity.core.jumps import Jumps
from mvdensity.core.laws import Density, Dirac, Normal
from mvdensity.core.model import Model
from mvdensity.core.walls import Reset
from mvdensity.fast.measure import Measure
from mvdensity.public.convergence import convergence
from mvdensity.public.density import kde, lepski
from mvdensity.public.system import System, simulate
from mvdensity.reference.solver import reference_density

__version__ = "0.1.0"  # the build reads it from here

__all__ = [
    "Circle",
    "Density",
    "Dirac",
    "Interval",
    "Jumps",
    "Measure",
    "Model",
    "ModelError",
    "Normal",
    "Reset",
    "System",
    "convergence",
    "estimate",
    "kde",
    "lepski",
    "models",
    "reference_density",
    "simulate",
    "solve",
]
