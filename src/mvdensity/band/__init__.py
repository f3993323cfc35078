"""`solve`: the density with a simultaneous confidence band, from independent particle systems.

==============  ======================================================================
`pilot`         the first design, which `time_grid` and `detail` fit to the coefficients
`replicates`    one independent replicate: runs whose differences show each bias
`half_width`    from the replicates to a band
`planning`      from a band that is too wide to the next design, within the `budget`
`solve`         the rounds, on one core or several `workers`
==============  ======================================================================

The constants were chosen on the tuning half of `studies/hard_cases.py`. The band's coverage is
measured on the other half (docs/studies.md), and a change to any module here can move it.
"""
