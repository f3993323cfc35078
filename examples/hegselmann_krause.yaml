# Uniform opinions break into clusters, from the walls inwards.
experiments:
  hegselmann_krause:
    title: Hegselmann-Krause opinions
    model: hegselmann_krause.py:model
    horizon: 8
    steps: 400
    sizes: 16384
    grid: {min: 0, max: 1, points: 500}
    times: [0, 1, 2, 8]
    labels: {x: opinion}
