# Two streams meet head on, and slow each other down.
experiments:
  flocking:
    title: Two streams meet, at t = 1.5
    model: flocking.py:model
    horizon: 1.5
    steps: 150
    sizes: [4096, 65536]
    grid:
      - {min: -3, max: 3, points: 121} # position
      - {min: -2.5, max: 2.5, points: 121} # velocity
    labels: {x1: position, x2: velocity}
