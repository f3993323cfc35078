"""`estimate`: a density estimate with nothing to tune. Its stages, in order:

======================  ==================================================================
`pieces`                a table of counts is cut into a bounded number of weighted points
`ties`, `rounding`      repeated values are told apart into atoms, rounding and repeats
`frame`                 coordinates without correlation, and with a spread of 1
`spectral_bandwidth`    a first bandwidth, from the empirical characteristic function
`two_stage`             for d ≤ 2: a pilot times a correction, averaged over bandwidths
`local_bandwidth`       for d = 1: narrower where a feature is proven
`tails`                 for d = 1: wider where a mode is not
`quasi_optimality`      for stratified particles, in place of the last four
======================  ==================================================================

`estimate` puts them together. `ties` uses `lattices`, and `spectral_bandwidth` uses `unfolding`.
Several stages share `sample`, `nodes` (graded meshes), `ladder` (estimates at falling bandwidths)
and `walls` (the boundary correction, for any d).

The constants were tuned on every other law of `studies/laws.py`, unless a comment says otherwise.
What each stage buys is measured by `benchmarks/ablation.py` (docs/studies.md).
"""
