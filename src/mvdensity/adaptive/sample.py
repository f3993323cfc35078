"""Particles with their weights, and the noise that they carry."""

from dataclasses import dataclass, replace
from functools import cached_property

from mvdensity.core.checks import Array


@dataclass(frozen=True)
class Sample:
    """`weights` sum to 1. The variance of Σ weights · g(points) is about Σ noise · g².

    For independent particles `noise` is the squared weight. It is larger for repeated ones.
    """

    points: Array
    weights: Array
    noise: Array

    @cached_property
    def size(self) -> float:
        """The effective size 1 / Σ noise: as many independent particles have the same noise."""
        return float(1 / self.noise.sum())

    def at(self, points: Array) -> "Sample":
        """The same particles in other coordinates."""
        return replace(self, points=points)
