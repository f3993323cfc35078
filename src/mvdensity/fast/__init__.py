"""The core's sums and noise, faster. Each part states its accuracy and is tested against the core.

=================  =========================================================================
`system`, `noise`  the time step and the normal variables, in compiled loops
`measure`          the public `Measure`. Its `cdf` uses `ranking`, its `convolve` `convolution`
`convolution`      chooses between one mesh, cells and the core's direct sum
one mesh           `mesh`, `interaction_table`: the particle-mesh method, for a smooth f;
                   `spline_table` for d = 3, and `pairwise` for an f of x and y
cells              `cell_sum`, `cell_pairs`, `cells`, `patches`, `far_field`, `near_field` and
                   `breaks`: a multipole method, for a rough f
`smoothing`        sums of kernels, by `binned_kernels` or `kernel_sums`
`selection`        Lepski's rule
=================  =========================================================================

They share `interaction` and `probes` (to evaluate and to test f), `ordering` (sorts),
`point_sets`, `kernel_spectrum`, `compiled` (numba, on first use) and `floats`.
"""
