# The phase transition: for attraction 1 the critical noise is 0.956.
experiments:
  ordered: &well
    title: Double well with weak noise, σ = 0.7
    model: double_well.py:model
    parameters: {noise: 0.7}
    horizon: 30
    steps: 3000
    sizes: [512, 2048, 8192, 32768]
    repeats: 5
    grid: {min: -2.5, max: 2.5, points: 500}
    errors: true
  disordered:
    <<: *well
    title: Double well with strong noise, σ = 1.3
    parameters: {noise: 1.3}
