"""The equations of the paper's section 3. Their keywords default to the paper's values."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from mvdensity.core import checks, closed_forms
from mvdensity.core.checks import Array
from mvdensity.core.laws import Dirac, Normal, Sampler
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model

_STATIONARY = Normal(3.0, math.sqrt(0.5))
_STANDARD = Normal(0.0, 1.0)
_ORIGIN = Dirac(0.0)


def linear(*, rate: float = 1.0, diffusion: float = 1.0, initial: Sampler = _STATIONARY) -> Model:
    """The linear model of section 3.1: dX = rate · (E X − X) dt + σ dB, in any dimension.

    Parameters
    ----------
    rate : float
        The strength of the pull towards the mean.
    diffusion, initial
        σ and μ₀, as for `Model`. The default start, of mean 3 and variance ½, is stationary
        if σ² = rate, as it is by default.

    Returns
    -------
    Model
        From a `Normal` or `Dirac` start it knows its density, if σ is a number other than 0.

    Examples
    --------
    >>> import mvdensity as mv
    >>> mv.reference_density(mv.models.linear(), [3], horizon=1).round(4)  # 1 / √π
    array([0.5642])
    """
    rate = float(checks.finite("rate", rate))
    model = Model(partial(_linear, rate), diffusion, initial)
    if not (isinstance(initial, Normal | Dirac) and _is_noise_level(diffusion)):
        return model
    mean, std = initial.moments()
    return model.with_exact_density(
        partial(closed_forms.linear_density, mean=mean, std=std, rate=rate, sigma=diffusion)
    )


def double_layer(
    *, strength: float = 1.0, diffusion: float = 1.0, initial: Sampler = _STANDARD
) -> Model:
    """The double-layer model of section 3.2: dX = strength · (∇U ∗ μ)(X) dt + σ dB.

    The potential is U(z) = −exp(−|z|²) + 2 exp(−2|z|²).

    Parameters
    ----------
    strength : float
        The factor of the interaction.
    diffusion, initial
        σ and μ₀, as for `Model`. The paper states the start N(0, 1), which is the default, but its
        published particles started from ``Dirac(0)``.

    Returns
    -------
    Model

    Examples
    --------
    >>> import mvdensity as mv
    >>> mv.simulate(mv.models.double_layer(initial=mv.Dirac()), 100, horizon=1, steps=100).shape
    (100, 1)
    """
    strength = float(checks.finite("strength", strength))
    return Model(partial(_double_layer, strength), diffusion, initial)


def double_layer_tent(
    *,
    height: float = 2.0,
    strength: float = 1.0,
    diffusion: float = 1.0,
    initial: Sampler = _STANDARD,
) -> Model:
    """`double_layer` with the common force height · (1 − |x|)₊ added to its drift (section 3.2).

    That force is only Lipschitz, so the density is less smooth. For d > 1 each coordinate has its
    own.

    Parameters
    ----------
    height : float
        The common force at 0.
    strength, diffusion, initial
        As for `double_layer`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import mvdensity as mv
    >>> mv.models.double_layer_tent().drift(0, np.zeros((1, 1)), mv.Measure([0]))
    array([[2.]])
    """
    height = float(checks.finite("height", height))
    strength = float(checks.finite("strength", strength))
    return Model(partial(_double_layer_tent, strength, height), diffusion, initial)


def burgers(*, diffusion: float = math.sqrt(0.2), initial: Sampler = _ORIGIN) -> Model:
    """The Burgers model of section 3.3: dX = μ((−∞, X]) dt + σ dB, for d = 1.

    The distribution function F of μ solves Burgers' equation ∂F/∂t + F ∂F/∂x = (σ²/2) ∂²F/∂x².

    Parameters
    ----------
    diffusion, initial
        σ and μ₀, as for `Model`.

    Returns
    -------
    Model
        From a `Dirac` start it knows its density, if σ is a number other than 0.

    Examples
    --------
    >>> import mvdensity as mv
    >>> print(mv.simulate(mv.models.burgers(), 10_000, horizon=1, steps=100).mean().round(1))
    0.5
    """
    model = Model(_burgers, diffusion, initial)
    if not (isinstance(initial, Dirac) and _is_noise_level(diffusion)):
        return model
    start, _ = initial.moments()
    if len(start) > 1:
        raise ValueError(f"burgers needs dimension 1, but the initial law has {len(start)}")
    return model.with_exact_density(partial(_burgers_density, start[0], diffusion))


def potential(z: Array) -> Array:
    """U = g (2g − 1) with g = exp(−|z|²), from shape (m, d) to (m, 1)."""
    g = _gaussian(z)
    return g * (2 * g - 1)


def potential_gradient(z: Array) -> Array:
    """∇U = z g (2 − 8g), shape (m, d)."""
    g = _gaussian(z)
    return z * (g * (2 - 8 * g))


def _gaussian(z: Array) -> Array:
    return np.exp(-np.einsum("md,md->m", z, z))[:, None]


# The drifts are not closures, so that the models can be pickled.
def _linear(rate: float, t: float, x: Array, mu: DirectMeasure) -> Array:
    pull = mu.mean() - x
    return pull if rate == 1 else rate * pull


def _double_layer(strength: float, t: float, x: Array, mu: DirectMeasure) -> Array:
    return mu.convolve(lambda z: strength * potential_gradient(z), x)


def _double_layer_tent(
    strength: float, height: float, t: float, x: Array, mu: DirectMeasure
) -> Array:
    return _double_layer(strength, t, x, mu) + height * (1 - np.abs(x).clip(0, 1))


def _burgers(t: float, x: Array, mu: DirectMeasure) -> Array:
    return mu.cdf(x)


def _burgers_density(start: float, sigma: float, t: float, x: Array) -> Array:
    return closed_forms.burgers_density(t, x[:, 0] - start, sigma)


def _is_noise_level(diffusion: object) -> bool:
    return isinstance(diffusion, int | float) and diffusion != 0
