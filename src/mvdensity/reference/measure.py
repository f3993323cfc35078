"""The measure that the grid solver gives a coefficient: integrals against a `Law`.

Its atoms are the points of a Gauss rule in each element, so the sums of `Measure` become
quadratures. That is accurate for a smooth integrand. Each override below treats a rough one.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis
from mvdensity.core.sums import Interaction, difference_sum
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure
from mvdensity.fast.mesh import fft_length
from mvdensity.reference import boundary
from mvdensity.reference.elements import HAIR, Law, gauss
from mvdensity.reference.lattice import on_lattice

ATOMS = 10  # per element: exact for the density times a polynomial of degree 13
MEAN_ACCURACY = 1e-11  # of `mean`, far under that of any run
WEIGHTING_COST = 3  # per atom, in points of a lattice

# A convolution is rough if a second rule, with this many atoms, disagrees at these quantiles.
MORE_ATOMS = 13
TEST_LEVELS = np.linspace(0.03, 0.96, 7)
ROUNDING = 1e-14

# Its lattice. The error is of second order, so it has LATTICE / √accuracy points.
LATTICE = 4
FEWEST_POINTS = 2**10
MOST_POINTS = 2**14
COARSEST = 1 / 16  # cell, over the law's scale; with a coarser lattice the atoms are better


@dataclass
class Quadratures:
    """What one run has learnt of its convolutions: which have an f too rough for the atoms."""

    accuracy: float
    convolver: Convolver = field(default_factory=lambda: Convolver(warns=False))
    rough: set[Hashable] = field(default_factory=set)
    lattice_points: int = 0  # used so far, and other work of that size


class GridMeasure(Measure):
    """The law, moved by `shift`. If it `tests`, each convolution checks its quadrature.

    `_masses` are the rule's own. In `_weights`, which the sums use, a negative ripple counts as 0.
    """

    _factors: tuple[Callable[[Array], ArrayLike], ...] = ()  # the functions that it is weighted by
    _signed = False  # whether their product is negative somewhere

    def __init__(self, law: Law, shift: float, axis: Axis, known: Quadratures, tests: bool) -> None:
        self.lost = law.lost
        self._flux = max(law.flux, 0.0)
        if law.mass != 1:
            law = Law(law.mesh, law.mass * law.values)
        self._law = law
        self._shift = shift
        self._axis = axis
        self._known = known
        self._tests = tests
        points, self._masses = law.atoms(ATOMS)
        self._set_up(self._placed(points), np.maximum(self._masses, 0), {0: axis}, known.convolver)

    def _weighted(self, g: Callable[[Array], ArrayLike]) -> Self:
        """The law gets finer elements wherever its own do not resolve g."""
        part = self._copy()
        part._factors = (*self._factors, g)
        mesh = self._law.mesh.resolving(part._factor)
        part._law = Law(mesh, self._law.at(mesh.nodes))
        points, masses = part._law.atoms(ATOMS)
        factor = part._factor(points)
        part._points = self._placed(points)
        part._masses = masses * factor
        part._weights = masses.clip(0) * factor
        part._signed = bool(factor.min() < 0)
        self._known.lattice_points += WEIGHTING_COST * len(points)
        return part

    def _tilt(self, log_weight: Callable[[Array], ArrayLike], exponents: Array) -> Self:
        shift = exponents.max()
        return self._weighted(lambda y: np.exp(checks.weight_values(log_weight, y, "tilt") - shift))

    def _get_mass(self) -> float:
        return float(self._masses.sum())

    def _divide_masses(self, divisor: float) -> None:
        super()._divide_masses(divisor)
        self._masses = self._masses / divisor
        if self._factors:
            self._factors = (*self._factors, lambda y: np.full(len(y), 1 / divisor))
        else:
            self._law = Law(self._law.mesh, self._law.values / divisor)

    def _cov(self) -> Array:
        mean = self._mean(None)
        return self._mean(lambda y: (y - mean) ** 2)[None]

    def _mean(self, f: Callable[[Array], ArrayLike] | None) -> Array:
        """By adaptive quadrature, as f may jump, and so does y where a circle wraps."""
        law = self._law
        low, high = law.mesh.edges[[0, -1]] + self._shift
        if f is None and self._axis.lower <= low and high <= self._axis.upper:
            return self._masses @ self._points

        def integrand(points: Array) -> Array:
            x = self._placed(points)
            return checks.rows(x if f is None else f(x), len(x)) * self._factor(points)[:, None]

        integrals = law.mesh.integrals(integrand, np.arange(len(law.masses)), MEAN_ACCURACY)
        return np.einsum("ej,ejk->k", law.local, integrals)

    def _pairwise(self, f: Callable[[Array, Array], ArrayLike], x: Array, smooth: bool) -> Array:
        """f is often rough where y = x, so the element of x gets a Gauss rule on each side of it.

        Those two rules are added to the sum over all atoms, and the element's own is subtracted.
        `smooth` has no effect.
        """
        law = self._law
        u, w = gauss(ATOMS)
        element, at = (a[:, None] for a in law.mesh.locate(self._unplaced(x)))
        left, right = (at + 1) / 2, (1 - at) / 2  # the shares of the element on the two sides
        whole = np.ones_like(at)
        places = np.hstack([left * (u + 1) - 1, 1 - right * (u + 1), whole * u])
        shares = np.hstack([left * w, right * w, -whole * w])
        widths = law.mesh.widths[element]
        points = law.mesh.edges[element] + widths * (places + 1) / 2
        masses = law.within(element, places).clip(0) * shares * widths / 2 * self._factor(points)
        y = self._placed(points.ravel())
        values = checks.rows(f(x.repeat(places.shape[1], axis=0), y), len(y))
        terms = masses[..., None] * values.reshape(*masses.shape, -1)
        return super()._pairwise(f, x, smooth=False) + terms.sum(
            axis=1, where=masses[..., None] != 0
        )

    def _cdf(self, x: Array) -> Array:
        values = boundary.cdf(self._axis, self._law.mesh, self._below, x[:, 0], self._shift)
        return values.clip(-np.inf if self._signed else 0, np.inf if self._factors else 1)

    def _below(self, x: Array) -> Array:
        """The mass up to each place on the mesh."""
        law = self._law
        if not self._factors:
            return law.cdf(x)
        u, w = gauss(ATOMS)
        element, at = (a[:, None] for a in law.mesh.locate(x))
        depths = (at + 1) * (u + 1) / 2  # a Gauss rule from the element's start to x, as u + 1
        half = law.mesh.widths[element] / 2
        factors = self._factor(law.mesh.edges[element] + half * depths.clip(HAIR))
        values = law.within(element, depths - 1) * factors
        before = np.append(0, self._masses.cumsum())[ATOMS * element[:, 0]]
        return before + (values * half * (at + 1) / 2) @ w

    def _convolve(self, f: Interaction, x: Array) -> Array:
        law = self._law
        known = self._known
        call = self._call
        if self._tests and call not in known.rough and not self._atoms_resolve(f):
            known.rough.add(call)
        if call in known.rough:
            targets = self._unplaced(x)
            low, high, closed = boundary.span(self._axis, law.mesh, targets)
            wanted = np.clip(LATTICE / known.accuracy**0.5, FEWEST_POINTS, MOST_POINTS)
            lattice, cell = np.linspace(low, high, fft_length(int(wanted)), retstep=True)
            if cell < COARSEST * law.scale:
                known.lattice_points += len(lattice)
                masses = np.diff(self._below(np.append(lattice - cell / 2, high + cell / 2)))
                masses = masses if self._signed else masses.clip(0)
                return on_lattice(f, lattice, masses, targets, closed)
        return super()._convolve(f, x)

    def _atoms_resolve(self, f: Interaction) -> bool:
        x = self._placed(self._law.quantiles(TEST_LEVELS))
        points, masses = self._law.atoms(MORE_ATOMS)
        ours = difference_sum(f, x, self._points, self._masses)
        other = difference_sum(f, x, self._placed(points), masses * self._factor(points))
        allowed = self._known.accuracy * np.abs(ours).max() + ROUNDING
        return bool(np.abs(ours - other).max() <= allowed)

    def _factor(self, points: Array) -> Array:
        """The product of the weights at these places on the mesh, in their shape."""
        product = np.ones(points.size)
        for g in self._factors:
            product *= checks.weight_values(g, self._placed(points.ravel()))
        return product.reshape(points.shape)

    def _placed(self, points: Array) -> Array:
        """From places on the mesh, (n,), to points of the domain, (n, 1)."""
        return self._axis.fold(points + self._shift)[:, None]

    def _unplaced(self, x: Array) -> Array:
        """And back."""
        return boundary.on_mesh(self._axis, self._law.mesh, x[:, 0] - self._shift)
