# Four schemes on the same Brownian paths. With 32 steps, the explicit ones are barely stable.
experiments:
  ginzburg_landau:
    title: Mean-field Ginzburg-Landau
    model: ginzburg_landau.py:model
    steps: 256 # of the sample paths and the observables
    sizes: 4096
    repeats: 8
    paths: 20
    observables: {second moment: ginzburg_landau.py:second_moment}
    convergence:
      steps: [32, 64, 128, 256, 512, 1024]
      schemes: [euler, tamed, milstein, split_step]
    labels: {second moment: '$E X_T^2$'}
    figures:
      ginzburg_landau_convergence: {plot: convergence}
      ginzburg_landau_paths: {plot: paths}
