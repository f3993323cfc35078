# The neurons spread along their limit cycle. These marginals fill a corner plot.
experiments:
  fitzhugh_nagumo:
    title: FitzHugh-Nagumo neurons, at t = 50
    model: fitzhugh_nagumo.py:model
    horizon: 50
    steps: 1000
    scheme: heun
    sizes: [4096, 32768]
    grid:
      - {min: -2.8, max: 2.8, points: 150} # voltage
      - {min: -0.5, max: 2, points: 150} # recovery
      - {min: 0, max: 0.6, points: 150} # synapses
    marginals: [[1], [2], [3], [1, 2], [1, 3], [2, 3]]
    labels: {x1: voltage $v$, x2: recovery $w$, x3: open synapses $y$}
