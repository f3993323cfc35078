"""The McKean-Vlasov equation (1.2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.contract import CheckSchedule
from mvdensity.core.domains import DomainLike, domain_of, fold, has_exits
from mvdensity.core.jumps import Jumps
from mvdensity.core.laws import FixedParticles, convert_to_sampler, sample_of
from mvdensity.core.noise import generator
from mvdensity.core.random_contract import check_sampler
from mvdensity.core.values import ValueObject

Coefficient = Callable[[float, Array, Any], ArrayLike]  # of t, x and the measure mu
ExactDensity = Callable[[float, Array], ArrayLike]


@dataclass
class Twins:
    """Two more instances of a model with state. They receive its probes, which would disturb it.

    `build` returns them, or nothing if the calls so far have left the model unchanged.
    """

    build: Callable[[], tuple[Model, ...]] = tuple
    models: tuple[Model, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Leave `build` out of a checkpoint."""
        return {"build": tuple, "models": self.models}


@dataclass(frozen=True, eq=False)
class Model(ValueObject):
    """A McKean-Vlasov equation in Itô's sense.

    ::

        dX_t = b(t, X_t, μ_t) dt + σ(t, X_t, μ_t) dB_t,   where μ_t is the law of X_t.

    X has d coordinates, and the Brownian motion B has m.

    Parameters
    ----------
    drift : callable
        b, as a function ``(t, x, mu)`` that returns shape (n, d) for points x of shape (n, d).
    diffusion : float, (d, m) array or callable
        σ itself, not σ² or σ²/2. A number stands for that multiple of the identity. A function
        ``(t, x, mu)`` returns a number, shape (n, d) for a diagonal matrix per point, shape
        (n, d, m) for a full matrix per point, or one (d, m) matrix for all.
    initial : Normal, Dirac, Density, scipy.stats distribution, array_like or callable
        The law μ₀, which also sets d. A distribution may be frozen, multivariate or new-style. An
        array of shape (n, d) has the particles themselves. A function ``(rng, n)`` returns n
        points, shape (n, d), drawn with the NumPy generator `rng`.
    domain : Circle, Interval or list, optional
        One domain for all coordinates, or a list with a domain or None for each. The initial law
        is wrapped around a circle, and mirrored at a reflecting wall.
    common_noise : float, (d, m⁰) array or callable, optional
        σ⁰, in the forms of `diffusion`. It adds the term σ⁰(t, X_t, μ_t) dB⁰_t, with one Brownian
        motion B⁰ for all particles. μ_t is then the law of X_t given the path of B⁰.
    jumps : Jumps, optional
        The rate and the size of jumps.

    Notes
    -----
    This is equation (1.2) of [1]_, except that σ may depend on μ too. A coefficient reads the law
    from `mu`, which is a `Measure`:

    ========================  ======================================  ======
    call                      gives                                   shape
    ========================  ======================================  ======
    ``mu.mean()``             ∫ y μ(dy)                               (d,)
    ``mu.mean(f)``            ∫ f(y) μ(dy)                            (k,)
    ``mu.cov()``              the covariance matrix                   (d, d)
    ``mu.convolve(f, x)``     ∫ f(x − y) μ(dy)                        (n, k)
    ``mu.pairwise(f, x)``     ∫ f(x, y) μ(dy), in N² unless `smooth`  (n, k)
    ``mu.cdf(x)``             μ((−∞, x]), for d = 1                   (n, 1)
    ``mu.marginal(columns)``  the law of columns, counted from 0
    ``mu.weighted(g)``        the measure g(y) μ(dy)
    ``mu.normalize()``        the same measure with mass 1
    ``mu.tilt(log_weight)``   exp(log_weight(y)) μ(dy), normalised
    ``mu.points``             the atoms                               (N, d)
    ``mu.weights``            their masses                            (N,)
    ``mu.lost``, ``mu.flux``  the mass absorbed or reset; its rate    ()
    ========================  ======================================  ======

    The rows of x are not always the particles. So a function must treat each row separately, with
    ``mu.mean()`` in place of ``x.mean()``, and depend on its arguments alone. One that does not
    raises `ModelError`. Arrays that are passed to a model or to an initial law are copied.

    References
    ----------
    .. [1] M. Hoffmann and Y. Liu, A statistical approach for simulating the density solution of a
       McKean-Vlasov equation, arXiv:2305.06876.

    Examples
    --------
    dX = (E X − X) dt + dB has a stationary law of variance ½.

    >>> import mvdensity as mv
    >>> model = mv.Model(lambda t, x, mu: mu.mean() - x, diffusion=1.0, initial=mv.Dirac(0))
    >>> print(mv.simulate(model, 20_000, horizon=5, steps=500).var().round(1))
    0.5
    """

    drift: Coefficient
    diffusion: ArrayLike | Coefficient
    initial: Any  # a sampler, once the model is constructed
    domain: DomainLike = None
    common_noise: ArrayLike | Coefficient | None = None
    jumps: Jumps | None = None
    # No constructor argument: `dataclasses.replace` then drops it along with the old equation.
    exact_density: ExactDensity | None = field(default=None, init=False, repr=False)
    _schedule: CheckSchedule = field(
        default_factory=CheckSchedule, init=False, repr=False, compare=False
    )
    # Set by a caller that builds an instance for each system, and so can allow a model with state.
    _twins: Twins | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.drift):
            raise ValueError(f"drift must be a function of (t, x, mu), not {self.drift!r}")
        object.__setattr__(self, "initial", convert_to_sampler(self.initial))
        domain_of(self.domain)
        if isinstance(self.domain, list):
            object.__setattr__(self, "domain", self.domain.copy())
        _check_sigma("diffusion", self.diffusion)
        if self.common_noise is not None:
            _check_sigma("common_noise", self.common_noise)
        if not isinstance(self.jumps, Jumps | None):
            raise ValueError(f"jumps must be mv.Jumps(rate, size), not {self.jumps!r:.80}")
        self._copy_array_fields("diffusion", "common_noise")

    def with_exact_density(self, density: ExactDensity) -> Model:
        """A copy of this model that knows its solution, for `reference_density` to return.

        Parameters
        ----------
        density : callable
            ``(t, x)`` -> (n,): the density of μ_t at points x of shape (n, d).

        Returns
        -------
        Model
        """
        model = replace(self)
        object.__setattr__(model, "exact_density", density)
        return model


def _check_sigma(name: str, given: ArrayLike | Coefficient) -> None:
    if not callable(given):
        sigma = checks.finite(name, given)
        if sigma.ndim not in (0, 2) or sigma.size == 0:
            raise ValueError(
                f"{name} must be a number, a (d, m) matrix or a function; got shape "
                f"{sigma.shape}. For one value per coordinate, pass np.diag(values)"
            )


def further_terms(model: Model) -> list[str]:
    """In words, what the model has beyond equation (1.2) and the core: see the package `terms`."""
    has = {
        "common noise": model.common_noise is not None,
        "absorbing or resetting walls": has_exits(domain_of(model.domain)),
        "jumps": model.jumps is not None,
    }
    return [term for term, is_there in has.items() if is_there]


def require_model(model: Any) -> None:
    """Refuse anything but a `Model`."""
    if not isinstance(model, Model):
        hint = "; call the function to get one" if callable(model) else ""
        raise ValueError(f"model must be a mvdensity.Model, not {type(model).__name__}{hint}")


def check_initial(model: Model, n: int) -> None:
    """Check the model contract for the initial law, once, before `n` particles are drawn."""
    if not model._schedule.has_passed("initial"):
        model._schedule.count_call("initial")
        check_sampler(model.initial, n)
        model._schedule.record_pass("initial")


def draw_trial_sample(model: Model, n: int) -> Array:
    """Return `n` points of the initial law, or all the particles if `initial` is an array."""
    if isinstance(model.initial, FixedParticles):
        n = len(model.initial.points)
    check_initial(model, n)
    return sample_of(model.initial, generator(0), n)


def into_domain(model: Model, sample: Array) -> Array:
    """A sample of the initial law, folded into the domain. A point mass must lie inside."""
    domain = domain_of(model.domain, sample.shape[1])
    for k, axis in domain.items():
        if np.ptp(sample[:, k]) == 0 and not axis.contains(sample[:1, k])[0]:
            raise ValueError(f"the particles start at {sample[0].tolist()}, outside the domain")
    return fold(domain, sample)
