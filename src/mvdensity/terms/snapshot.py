"""The particles at one time, with what the absorbing and resetting walls have taken."""

from __future__ import annotations

from dataclasses import dataclass

from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure, measure_of


@dataclass(frozen=True)
class Snapshot:
    """The positions tell which particles are absorbed, but neither the resets nor the flux."""

    x: Array  # (n, d), with the absorbed rows on their walls
    resets: Array | None = None  # how often each particle has been reset so far, (n,)
    flux: float = 0.0
    steps: int | None = None  # of the run, if it is a level of a convergence study

    def measure(self, domain: Domain, convolver: Convolver) -> Measure:
        """The `mu` of these particles."""
        mu = measure_of(self.x, convolver, domain)
        mu._leave_out_absorbed(domain)
        if self.resets is not None:
            mu.lost += float(self.resets.mean())
        mu._flux = self.flux
        return mu

    def part(self, rows: Array | slice) -> Snapshot:
        """Some of the particles. The flux stays that of them all."""
        return Snapshot(self.x[rows], None if self.resets is None else self.resets[rows], self.flux)
