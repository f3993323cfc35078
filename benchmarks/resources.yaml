# Jobs that are large in one way each, for resources.py. The studies have a tenth of their repeats.
output: .
experiments:
  many: &many
    model: double_layer
    steps: 20
    sizes: [1024, 4194304]
    grid: {min: -4, max: 4, points: 2000}
    errors: true
    bandwidth_counts: {order: 9, grid: {min: -4, max: 4, points: 100}, penalties: 1}
  fine:
    model: linear
    initial: {std: [1, 1]}
    sizes: [1024, 65536]
    grid: [&axis {min: -4, max: 4, points: 1024}, *axis]
    bandwidth: lepski
    orders: [1, 5]
    errors: true
  band:
    model: double_layer_tent
    grid: {min: -4, max: 4, points: 2000}
    band: {tolerance: 0.008}
  along:
    model: linear
    initial: {std: [1, 1, 1]}
    steps: 20
    sizes: 1048576
    grid: [&coarse {min: -4, max: 4, points: 256}, *coarse, *coarse]
    times: [0.5, 1]
    observables: true
    marginals: [[1], [1, 2], [2, 3]]
  swept:
    model: linear
    steps: 200
    sizes: [16, 32]
    repeats: 500
    grid: *coarse
    sweep: {rate: [0.5, 1, 2]}
studies:
  error_split: {sizes: [32768], repeats: 5, steps: [6, 12, 25, 50, 100, 200]}
  rates: {sizes: [256, 1024, 4096, 16384, 65536, 262144, 1048576], repeats: 6, steps: 20}
  tails: {sizes: [256, 4096], repeats: 500, steps: 20}
  oracle: {sizes: [1024, 32768], repeats: 20, steps: 100, penalties: [0.01, 0.1, 1, 23]}
  baselines: {sizes: [256, 1024, 4096, 16384, 65536], repeats: 3, steps: 100, penalties: 23}
  coverage: {repeats: 20, tolerance: 0.02, sizes: [32768], steps: 100}
