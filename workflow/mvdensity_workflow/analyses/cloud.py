"""The particles of one system, with any weights and counts that a user's file gave them."""

from dataclasses import dataclass, replace

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity_workflow.tables.columns import Table, coordinates, points_of


@dataclass(frozen=True)
class Cloud:
    """Row i of `points`, (rows, d), stands for counts[i] particles, each of weight weights[i]."""

    points: Array
    weights: Array | None = None
    counts: Array | None = None

    @classmethod
    def of(cls, system: Table) -> "Cloud":
        """From the rows of one system in a table of particles."""
        return cls(points_of(system), system.get("weight"), system.get("count"))

    def columns(self) -> Table:
        """The inverse of `of`."""
        given = {"weight": self.weights, "count": self.counts}
        return coordinates(self.points) | {k: v for k, v in given.items() if v is not None}

    @property
    def n(self) -> int:
        """The number N of particles."""
        return len(self.points) if self.counts is None else int(self.counts.sum())

    @property
    def shares(self) -> Array | None:
        """Each row's part of the whole mass, or None if all have the same."""
        rows = len(self.points)
        factors = [checks.weights(v, rows) for v in (self.weights, self.counts) if v is not None]
        return checks.weights(np.prod(factors, axis=0), rows) if factors else None

    @property
    def effective_size(self) -> float:
        """(Σ w)² / Σ w², where the sums are over the particles."""
        shares = self.shares
        if shares is None:
            return len(self.points)
        per_particle = shares if self.counts is None else shares / np.maximum(self.counts, 1)
        return float(1 / (shares @ per_particle))

    def at(self, points: Array) -> "Cloud":
        """The same particles in other coordinates."""
        return replace(self, points=points)

    def select(self, rows: np.ndarray) -> "Cloud":
        """The rows of a mask."""
        weights, counts = (None if v is None else v[rows] for v in (self.weights, self.counts))
        return Cloud(self.points[rows], weights, counts)
