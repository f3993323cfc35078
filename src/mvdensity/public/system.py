"""`System` and `simulate`: the fast particle system, a scheme, a noise, and their observers."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from fractions import Fraction
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.model import Model, check_initial, require_model
from mvdensity.core.noise import Seed, generator
from mvdensity.core.particles import attach_domain
from mvdensity.core.step import Scheme, StepRecord
from mvdensity.diagnostics.inputs import warn_of_start_outside
from mvdensity.diagnostics.step_size import StepWatch
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure
from mvdensity.messages import progress
from mvdensity.stepping.noises import NOISES
from mvdensity.stepping.restarts import derive_restart_seed
from mvdensity.stepping.schemes import additive_order, scheme_of
from mvdensity.stepping.systems import particle_system, require_coupling
from mvdensity.terms.snapshot import Snapshot
from mvdensity.terms.system import snapshot_of

ON_A_STEP = 1e-6  # of a step: a time this close to a multiple of it is that multiple


class Observer(Protocol):
    def observe(self, record: StepRecord) -> None:
        """Look at a step that was just taken."""


class System:
    """An interacting particle system that is stepped by hand.

    Parameters
    ----------
    model : Model
    n : int
        The number of particles, at least 2.
    step : float
        The time step h.
    seed, scheme, noise, common_seed
        As for `simulate`.

    Attributes
    ----------
    t : float
        The time now. It starts at 0.
    x : ndarray of shape (n, d)
        The positions now. The array is read-only, and later steps leave it as it is.
    mu : Measure
        Their empirical measure, without any absorbed particles. Using it does not change the run.

    Notes
    -----
    However the steps are split into calls of `advance`, the particles are those of one `simulate`
    with the same seed. A system can be copied or pickled if its model and scheme can, and the copy
    goes on with the same noise.

    A pickle is for the release that wrote it. `t` may differ from the time of `simulate` by
    rounding.

    The warning of a step that is too long comes at most once. The steps are checked in ever longer
    stretches, so the last 15 steps, or the last fifth of a run, may be unchecked when you stop.

    Examples
    --------
    Stop when the variance of a Brownian cloud has passed 2.

    >>> import mvdensity as mv
    >>> brownian = mv.Model(lambda t, x, mu: 0 * x, diffusion=1.0, initial=mv.Dirac(0))
    >>> system = mv.System(brownian, 100_000, step=0.3)
    >>> while system.x.var() < 2:
    ...     system.advance()
    >>> system.t
    2.1
    """

    # So that an assignment such as `system.step = h`, which could change nothing, is refused.
    __slots__ = "_grid", "_h", "_observers", "_particles", "_scheme", "_step_watch"

    def __init__(
        self,
        model: Model,
        n: int,
        *,
        step: float,
        seed: Seed = 0,
        scheme: str | Scheme = "euler",
        noise: str = "independent",
        common_seed: Seed | None = None,
    ) -> None:
        require_model(model)
        n = checks.whole("n", n, 2, checks.MAX_PARTICLES)
        self._h = checks.positive("step", step)
        self._grid = _as_fraction(self._h)
        self._scheme = scheme_of(scheme)
        build_source = NOISES[checks.one_of("noise", noise, NOISES)]
        source = build_source(generator(seed), self._h)
        if noise == "coupled":
            require_coupling(model, "noise='coupled'")

        check_initial(model, n)
        sample = source.start(model.initial, n)
        if (restart_seed := derive_restart_seed(model.initial, sample, seed)) is not None:
            seed = restart_seed
            source = build_source(generator(seed), self._h)
        self._particles = particle_system(model, sample, source, self._h, seed, common_seed)
        warn_of_start_outside(model, sample)

        order = additive_order(self._scheme) or 1
        if model.jumps:  # they are split off from the scheme's step
            order = min(order, 1)
        self._step_watch = StepWatch(self._particles, n, order)
        self._observers: list[Observer] = [self._step_watch]

    @property
    def t(self) -> float:
        """The time now."""
        duration, steps = self._grid
        return duration * self._particles.steps_taken / steps

    @property
    def x(self) -> Array:
        """The positions now, shape (n, d). The array is read-only."""
        return attach_domain(snapshot_now(self).x, self._particles.domain)

    @property
    def mu(self) -> Measure:
        """The empirical measure of the particles now."""
        return snapshot_now(self).measure(self._particles.domain, Convolver())

    def advance(self, steps: int = 1) -> None:
        """Take some time steps.

        Parameters
        ----------
        steps : int
            How many; 0 is allowed.

        Raises
        ------
        FloatingPointError
            If a position stops being finite.

        Notes
        -----
        After an error or an interrupt, `t` and `x` are those of the last whole step. If the system
        then goes on, it has the right law, but its noise may differ from that of `simulate`.
        """
        steps = checks.whole("steps", steps, 0, checks.MAX_STEPS)
        particles = self._particles
        checks.validate_work(len(particles.x), steps, particles.x.shape[1])
        # The last step is checked too, for a term that begins late. A loop over single steps has
        # no known end, and relies on the periodic checks.
        last_step = particles.planned_steps or (particles.steps_taken + steps if steps > 1 else 0)
        self._step_watch.expect(steps)
        with np.errstate(all="ignore"):  # a step reports what stops being finite
            for _ in progress(range(steps), f"N = {len(particles.x)}"):
                if particles.steps_taken + 1 == last_step:
                    particles.request_checks()
                record = particles.take_step(self._scheme, self.t, self._h)
                for observer in self._observers:
                    observer.observe(record)
                del record  # or its arrays would be held through the next step

    def __copy__(self) -> System:
        """A shallow copy would advance along with the original."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        n, d = self.x.shape
        return f"System of {n:,} particles in dimension {d}, at t = {self.t:.6g}"


def snapshot_now(system: System) -> Snapshot:
    """Its particles, read-only, with what any walls have taken."""
    snapshot = snapshot_of(system._particles)
    snapshot.x.flags.writeable = False
    return snapshot


def _as_fraction(h: float) -> tuple[float, int]:
    """(T, M) with T / M = h: whole numbers if there are such, so that 3 steps of 0.1 end at 0.3.

    The times T k / M are then those of `simulate`, and a drift that switches at t = 0.3 does so in
    the same step.
    """
    ratio = Fraction(h).limit_denominator(checks.MAX_STEPS)
    if float(ratio) == h:
        return float(ratio.numerator), ratio.denominator
    return h, 1


def simulate(
    model: Model,
    n: int,
    *,
    horizon: float,
    steps: int,
    seed: Seed = 0,
    times: ArrayLike | None = None,
    scheme: str | Scheme = "euler",
    noise: str = "independent",
    common_seed: Seed | None = None,
) -> Array:
    """Simulate the interacting particle system of a McKean-Vlasov equation.

    Parameters
    ----------
    model : Model
    n : int
        The number of particles, at least 2.
    horizon : float
        The final time T.
    steps : int
        The number of time steps, each of length h = T / steps.
    seed : int or numpy.random.SeedSequence
        It fixes the start and the noise. Runs that should be independent need different seeds. If
        `initial` is an array of particles, the noise depends on that array too, so a restart from
        the end of a run does not replay its noise.
    times : sequence of float, optional
        Multiples of h within [0, T], at which the positions are wanted.
    scheme : {"euler", "heun", "milstein", "tamed", "split_step"} or callable
        "heun" needs far fewer steps if σ is constant. "milstein" has the strong order 1, for a
        single or a commutative noise. "tamed" and "split_step" stay stable under a drift that grows
        faster than linearly. The notes give each step, and the form of a function.
    noise : {"independent", "stratified", "coupled"}
        "stratified" is array-RQMC [3]_. The cloud is then far closer to its law, but its particles
        are not independent. With "coupled", a particle's start and Brownian path depend only on the
        seed and its number. They are the same for any n, and for numbers of steps that differ by a
        power of two. The path is also that of any other model with as many noises, unless one
        starts from an array. Jumps are coupled too, and must then have a constant rate.
    common_seed : int or numpy.random.SeedSequence, optional
        It fixes the path of the model's `common_noise` alone. By default it is `seed`. The path is
        the same for any n and `noise`, and for numbers of steps that differ by a power of two.

    Returns
    -------
    ndarray
        The positions at T, shape (n, d). With `times`, those at each: (len(times), n, d). The row
        of an absorbed particle stays on the wall. The array carries the model's domain for `kde`,
        `lepski`, `estimate` and `Measure`. Indexing, reshaping and concatenation keep the domain;
        arithmetic and ``np.asarray`` drop it.

    Raises
    ------
    ModelError
        If a function of the model violates the model contract.
    FloatingPointError
        If a position stops being finite, or "split_step" cannot solve its equation.

    Warns
    -----
    RuntimeWarning
        If the steps are too long for the equation, with a number that would do.

    See Also
    --------
    System : the same, step by step.
    convergence : its errors against the step and against n.

    Notes
    -----
    The default is Euler's scheme, equation (2.2) of [1]_::

        X_i ← X_i + h b(t, X_i, μ) + σ(t, X_i, μ) ΔW_i,   where μ = (1/n) Σ_j δ(X_j).

    All the schemes solve Itô's equation. The manual's page on choosing a method has their orders.

    ============  ==========================================================================
    scheme        differs from Euler's in this
    ============  ==========================================================================
    "heun"        b is the mean of b at the start and after Euler's step
    "milstein"    adds ½ Σ_jk (σ_k(X + √h σ_j) − σ_k(X)) (ΔW_j ΔW_k − h δ_jk) / √h
    "tamed"       b becomes b / (1 + h |b|), after [2]_
    "split_step"  solves Y = X + h b(t, Y, μ), and takes Y + σ(t, Y, μ) ΔW, after [4]_
    ============  ==========================================================================

    Here σ_j is column j of σ. The last three hold μ fixed through the step. What ``mu.flux``
    adds to b is not tamed. Where b is singular in time at the end of a step, "heun" takes the
    midpoint rule for that step.

    A scheme of your own is a function ``(step, x)`` that returns the new positions. The library
    then applies the domain and any jumps. x has no absorbed particles, and a common noise makes
    the last columns of σ and ΔW. The function can use:

    ============================  ==========================================
    name                          meaning
    ============================  ==========================================
    ``step.t``, ``step.h``        the time at the start, and the step
    ``step.dW``                   the Brownian increments, (n, m)
    ``step.measure(x)``           the `Measure` of any cloud
    ``step.drift(t, x, mu)``      b, (n, d)
    ``step.diffusion(t, x, mu)``  σ, always (n, d, m)
    ``step.move(x, drift, mu)``   x + h · drift + σ ΔW, between any walls
    ``step.correct(x, drift)``    x + h · drift, as a correction after that
    ============================  ==========================================

    It may declare its orders in the attributes ``weak_order``, ``strong_order`` and, for a constant
    σ, ``additive_weak_order``. They are taken on trust. The warning of a long step uses
    ``additive_weak_order``, or else ``weak_order``, or 1. So does the guide line of an error
    against the step if σ is constant; otherwise it uses ``weak_order``.

    References
    ----------
    .. [1] M. Hoffmann and Y. Liu, A statistical approach for simulating the density solution of a
       McKean-Vlasov equation, arXiv:2305.06876.
    .. [2] M. Hutzenthaler, A. Jentzen and P. E. Kloeden, Strong convergence of an explicit
       numerical method for SDEs with nonglobally Lipschitz continuous coefficients, Annals of
       Applied Probability 22 (2012).
    .. [3] P. L'Ecuyer, C. Lécot and B. Tuffin, A randomized quasi-Monte Carlo simulation method for
       Markov chains, Operations Research 56 (2008).
    .. [4] D. J. Higham, X. Mao and A. M. Stuart, Strong convergence of Euler-type methods for
       nonlinear stochastic differential equations, SIAM Journal on Numerical Analysis 40 (2002).

    Examples
    --------
    >>> import mvdensity as mv
    >>> model = mv.models.linear()
    >>> particles = mv.simulate(model, 1000, horizon=1, steps=100, seed=1)
    >>> particles.shape
    (1000, 1)

    Euler's scheme, written out, gives the same particles:

    >>> def euler(step, x):
    ...     mu = step.measure(x)
    ...     shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
    ...     return x + step.h * step.drift(step.t, x, mu) + shock
    >>> np.allclose(mv.simulate(model, 1000, horizon=1, steps=100, seed=1, scheme=euler), particles)
    True
    """
    steps = checks.whole("steps", steps, 1, checks.MAX_STEPS)
    horizon = checks.positive("horizon", horizon)
    stops = [steps] if times is None else steps_at(times, horizon, steps)
    checks.validate_work(checks.whole("n", n, 2, checks.MAX_PARTICLES), max(stops))
    system = planned_system(model, n, horizon, steps, seed, common_seed, scheme, noise, max(stops))
    if times is None:
        system.advance(steps)
        return system.x.copy()
    kept = _Positions(stops, system)
    system._observers.append(kept)
    system.advance(max(stops))
    system._observers.remove(kept)  # it refers to the system, which is then freed at once
    positions = np.array([kept.positions[stop] for stop in stops])
    return attach_domain(positions, system._particles.domain)


def planned_system(
    model: Model,
    n: int,
    horizon: float,
    steps: int,
    seed: Seed,
    common_seed: Seed | None,
    scheme: str | Scheme,
    noise: str,
    last: int,
    observers: Iterable[Observer] = (),
) -> System:
    """A system on the times horizon · k / steps, which will be advanced to step `last`.

    Its steps are judged once, at that end, and the advice is a number of steps.
    """
    h = horizon / steps
    system = System(
        model, n, step=h, seed=seed, scheme=scheme, noise=noise, common_seed=common_seed
    )
    system._grid = horizon, steps
    system._particles.planned_steps = steps
    system._step_watch.expect(last)
    system._observers += observers
    return system


def steps_at(times: ArrayLike, horizon: float, steps: int) -> list[int]:
    """The number of steps that leads to each of these times."""
    values = checks.finite("times", times)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError("times must be a list of one or more times")
    for time in values:
        position = time / horizon * steps
        if not 0 <= round(position) <= steps:
            raise ValueError(f"times must lie between 0 and the horizon {horizon}; got {time}")
        if abs(position - round(position)) > ON_A_STEP:
            raise ValueError(f"times must be multiples of the step {horizon / steps}; got {time}")
    return [round(time / horizon * steps) for time in values]


class _Positions:
    """Keeps the positions after these numbers of steps."""

    def __init__(self, stops: list[int], system: System) -> None:
        self.positions = dict.fromkeys(stops, system.x)
        self._system = system
        self._steps = 0

    def observe(self, record: StepRecord) -> None:
        self._steps += 1
        if self._steps in self.positions:
            self.positions[self._steps] = self._system.x
