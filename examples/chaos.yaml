# Each system against its two halves. Heun's scheme keeps the step's bias out of the constants.
experiments:
  chaos:
    title: Propagation of chaos
    model: chaos.py:model
    steps: 16
    scheme: heun
    repeats: 400
    observables: {second moment: chaos.py:second_moment}
    convergence:
      sizes: [16, 64, 256, 1024, 4096]
      exact: {strong: chaos.py:strong_error, second moment: chaos.py:weak_error}
    labels: {second moment: '$E X_T^2$'}
