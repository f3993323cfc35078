"""Guards against the limits of float64. None of them changes a result in the ordinary range."""

TINY = 1e-300  # added to a denominator that may be 0, so that 0/0 gives 0
HUGE = 1e100  # a cap under which a value can still be squared and summed
