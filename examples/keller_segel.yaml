# At half the critical mass the law spreads; near it, the law concentrates.
experiments:
  keller_segel:
    title: Keller-Segel
    model: keller_segel.py:model
    horizon: 1
    steps: 100
    sizes: 2048
    repeats: 4
    grid: [&axis {min: -4.5, max: 4.5, points: 121}, *axis]
    sweep: {mass: [0.5, 0.95]}
    times: [0, 0.3, 1]
    observables: {second moment: keller_segel.py:second_moment}
    exact: {second moment: keller_segel.py:virial}
    labels: {mass: '$\chi / 8\pi$', second moment: '$E|X_t|^2$'}
    figures:
      keller_segel_evolution: {plot: evolution}
      keller_segel_observables: {plot: observables, names: second moment}
