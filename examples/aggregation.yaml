# An elongated cloud opens into a ring.
experiments:
  aggregation:
    title: Aggregation in the plane, at t = 4
    model: aggregation.py:model
    horizon: 4
    steps: 200
    sizes: [4096, 65536]
    grid:
      - {min: -3, max: 3, points: 121}
      - {min: -3, max: 3, points: 121}
