"""The method of Hoffmann and Liu (arXiv:2305.06876), complete, in plain NumPy and SciPy.

Numbers in parentheses are the paper's equations. In the order of the paper:

=================  ===========================================================================
`model`, `laws`    the equation (1.2) and its initial law
`measure`, `sums`  the empirical measure, and its integrals as direct sums
`noise`            the Brownian increments
`step`, `system`   the interacting particle system and Euler's scheme (2.2)
`kernels`, `kde`   kernels of order ℓ (2.3), and the estimator (1.5)
`lepski`           the Goldenshluger-Lepski bandwidth (2.10), (2.11)
`slopes`           the error E_N and its rate (section 3.1)
`models`           the equations of section 3, with their `closed_forms`
=================  ===========================================================================

To check the method takes about 600 lines. Start with the example in `system`, which writes equation
(2.2) out. Then read the class `Model`, `mean`, `convolve` and `cdf` in `measure`, `sums`, `euler`
and `Step._displaced` in `step`, and the last four rows of the table.

The rest is not in the paper. `checks` validates arguments, `coefficients` evaluates a model, and
the four `contract` modules check its functions. `laws` and `distributions` draw the start.
`domains` has circles and reflecting walls, `degenerate_boundaries` the step where σ vanishes at
one, and `particles` the arrays that carry a domain. Common noise, absorbing walls and jumps are
only declared here, in `model`, `walls` and `jumps`. The package `terms` simulates them.

The core is the specification. The layers around it compute the same numbers faster, and are tested
against it. It imports no layer and no numba. Its constants limit a size, or set the resolution of a
table, a quadrature or a check. None was fitted to a model.
"""
