"""The true density for d = 2, by a Fourier pseudospectral method. With a = σσᵀ, it solves

    ∂p/∂t = −Σ_k ∂_k (b_k p) + ½ Σ_kl ∂_k ∂_l (a_kl p).

===============  ====================================================================
`solver`         compares ever finer runs, until two agree
`evolution`      one run: the start, and steps on a grid that follows the law
`time_step`      one step of the exponential Runge-Kutta method
`equation`       the right-hand side, and what can be wrong with its coefficients
`grid`           the periodic grid, and the one that a given law needs
`measure`        the integrals of `mu`, by the trapezoid rule; `pair_sums` speeds up `pairwise`
===============  ====================================================================

The error that is reported is measured, as the gap between two runs, with a floor in case they agree
by chance. The constants outside `solver` steer only the effort within a run. They were chosen on
normal laws and double wells, and are tested on the equations of `test_plane.py`.

References
----------
L. N. Trefethen, Spectral Methods in MATLAB, SIAM (2000), chapters 3 and 10.
"""
