"""Numerical studies of the paper's theorems and of our own methods. docs/studies.md has results.

A study is a module whose `run(settings, cores)` returns one table. `cases`, `hard_cases` and `laws`
hold the problems that the studies share, `peers` other packages' estimators, and `ratios` the
comparison of two methods' errors.

Throughout, N is the number of particles, h the time step, K_η the kernel at the bandwidth η, and
μ_T the true density at the horizon. A sup error is the largest absolute error on a grid.
"""
