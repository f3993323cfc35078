"""Schemes and noises beyond the paper's, and the measurement of rates of convergence.

`schemes`, `milstein`, `split_step`   the schemes
`noises`, `stratified`, `coupled`     the noises
`differences`, `wasserstein`          one repeat of a convergence study
`orders`                              its errors and orders, from all repeats
`slope_intervals`                     the interval for the rate of a density's error
`uncertainty`                         standard errors, the jackknife and Student's interval
"""
