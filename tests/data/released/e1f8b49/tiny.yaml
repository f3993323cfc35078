# A user's model with a data file, and the analyses that the first release did not have.
seed: 1
batch: 50000
experiments:
  mine:
    model: model.py:model
    sizes: [32, 128]
    repeats: 2
    grid: {min: -4, max: 5, points: 40}
    bandwidth: rate
    orders: 3
    errors: true
    times: [0.5, 1]
    observables: true
    sweep: {steps: [4, 8]}
