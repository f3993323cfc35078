# Every rule of the default target, in seconds.
seed: 1
batch: 150000
experiments:
  burgers:
    model: burgers
    steps: 10
    sizes: [32, 256, 1024]
    repeats: 5
    grid: {min: -3, max: 4, points: 50}
    orders: [1, 3]
    bandwidth: lepski
    errors: {bandwidth: rate}
    bandwidth_counts:
      - {order: 3, grid: {min: -3, max: 4, points: 20}, penalties: [0.05, 1]}
    band: {tolerance: 0.1}
illustrations:
  kernels: {plot: kernels, orders: [1, 3], grid: {min: -5, max: 5, points: 51}}
