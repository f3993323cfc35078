# The velocities gather about their mean, which is kept.
experiments:
  cucker_smale:
    title: Cucker-Smale flocking
    model: cucker_smale.py:model
    horizon: 4
    steps: 200
    sizes: 32768
    repeats: 8
    grid:
      - {min: -4, max: 7, points: 141} # position
      - {min: -2.5, max: 3.5, points: 141} # velocity
    times: [0, 1, 2, 4]
    observables: true # means and variances alone
    labels: {x1: position, x2: velocity}
