"""Terms beyond the paper's equation (1.2). A model without them never enters this package's steps.

==============  =========================================================================
`common_noise`  one Brownian motion for all particles, as further columns of σ and ΔW
`exits`         absorbing and resetting walls, found by the Brownian bridge
`flux`          coefficients that are nonlinear in the flux through the exits
`jumps`         jumps at a rate that may depend on the state, by Gillespie's algorithm
`system`        a time step with any of the three: the scheme, then the exits, then jumps
`snapshot`      the particles at one time, with what the exits have taken
`survivors`     the kernel estimate beside an exit
==============  =========================================================================
"""
