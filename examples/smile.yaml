# Stochastic volatility alone has a skew. The particles' leverage function brings it to the market.
experiments:
  smile:
    title: Local stochastic volatility, at maturity 1
    model: smile.py:model
    steps: 50
    sizes: 32768
    repeats: 4
    grid: [{min: 0, max: 3, points: 100}, {min: -4, max: 4, points: 100}]
    sweep: {strike: [0.7, 0.85, 1, 1.15, 1.3], calibrated: [true, false]}
    observables: {implied volatility: smile.py:implied_volatility}
    exact: {implied volatility: smile.py:market}
    figures:
      smile_sweep: {plot: sweep, names: implied volatility, size: [4.6, 3.2]}
