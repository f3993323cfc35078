# The paper's two measured rates, continued to N = 2^22. For a cluster: docs/cluster.md.
batch: 5e9
experiments:
  linear: &sweep
    model: linear
    steps: 400
    sizes: [1024, 4096, 16384, 65536, 262144, 1048576, 4194304]
    repeats: 30
    grid: {min: 0, max: 6, points: 1000}
    orders: [1, 3, 5, 7, 9]
    bandwidth: rate
    errors: true
  burgers:
    <<: *sweep
    model: burgers
    grid: {min: -3, max: 4, points: 1000}
    bandwidth: largest
