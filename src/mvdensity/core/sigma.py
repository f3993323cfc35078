"""The representations of a diffusion matrix σ, and their algebra."""

from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array

# σ in the smallest form that holds it: a number for σ I, an array (n, d) of diagonals, or an array
# (n, d, m) of matrices, which is (1, d, m) if all particles share one.
SigmaBlock = float | Array


class JoinedSigma(NamedTuple):
    """The matrix [σ, σ⁰] of a model with common noise. Each block keeps its own form."""

    own: SigmaBlock
    common: SigmaBlock


Sigma = SigmaBlock | JoinedSigma


def count_noises(sigma: Sigma, d: int) -> int:
    """Return the number m of columns of σ, in dimension `d`."""
    if isinstance(sigma, JoinedSigma):
        return sum(count_noises(block, d) for block in sigma)
    return d if isinstance(sigma, float) else sigma.shape[-1]


def is_shared(sigma: Sigma) -> bool:
    """Return whether one matrix serves all the particles."""
    if isinstance(sigma, JoinedSigma):
        return all(map(is_shared, sigma))
    return isinstance(sigma, float) or len(sigma) == 1


def take_rows(sigma: Sigma, rows: np.ndarray) -> Sigma:
    """Return σ for the particles with the indices `rows`."""
    if isinstance(sigma, JoinedSigma):
        return JoinedSigma(*(take_rows(block, rows) for block in sigma))  # type: ignore[arg-type]
    return sigma if isinstance(sigma, float) or len(sigma) == 1 else sigma.take(rows, axis=0)


def as_matrices(sigma: Sigma, n: int, d: int) -> Array:
    """σ as one matrix per particle, shape (n, d, m)."""
    if isinstance(sigma, JoinedSigma):
        row_count = 1 if is_shared(sigma) else n
        sigma = np.concatenate([as_matrices(block, row_count, d) for block in sigma], axis=2)
    if isinstance(sigma, float):
        return np.broadcast_to(sigma * np.eye(d), (n, d, d))
    if sigma.ndim == 2:
        return sigma[:, :, None] * np.eye(d)
    return np.broadcast_to(sigma, (n, *sigma.shape[1:]))


def times(sigma: Sigma, vectors: Array, d: int) -> Array:
    """The product σ v for each particle's vector v: from shape (n, m) to (n, d)."""
    if isinstance(sigma, JoinedSigma):
        m = count_noises(sigma.own, d)
        return times(sigma.own, vectors[:, :m], d) + times(sigma.common, vectors[:, m:], d)
    if isinstance(sigma, float) or sigma.ndim == 2:
        return sigma * vectors
    if len(sigma) == 1:
        return vectors @ sigma[0].T
    return np.einsum("ndm,nm->nd", sigma, vectors, order="C")


def variance_of(sigma: Sigma, k: int | slice) -> float | Array:
    """(σσᵀ)_kk, the variance that coordinate k gains in unit time: one value per row of σ.

    For a slice of coordinates, the result has one column for each.
    """
    if isinstance(sigma, JoinedSigma):
        return variance_of(sigma.own, k) + variance_of(sigma.common, k)
    if isinstance(sigma, float):
        return sigma**2
    squares = np.square(sigma[:, k])
    return squares if sigma.ndim == 2 else squares.sum(axis=-1)
