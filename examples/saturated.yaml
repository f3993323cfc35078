# The paper's whole analysis, and a band.
experiments:
  saturated:
    title: A force with a speed limit
    model: saturated.py:model
    horizon: 1
    steps: 100
    sizes: [128, 512, 2048, 8192, 32768]
    repeats: 10
    grid: {min: -2, max: 3, points: 500}
    bandwidth: lepski
    penalty: 1
    orders: [1, 5, 9]
    errors: true
    bandwidth_counts:
      - {order: 5, grid: {min: -2, max: 3, points: 100}, penalties: [0.05, 1, 20]}
    band: {tolerance: 0.02}
