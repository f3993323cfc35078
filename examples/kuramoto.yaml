# The phase diagram. Near the critical coupling, 1, a finite N and T round the corner.
experiments:
  kuramoto:
    title: Kuramoto oscillators, at t = 40
    model: kuramoto.py:model
    horizon: 40
    steps: 800
    scheme: heun
    sizes: 4096
    repeats: 5
    grid: {min: -3.14159, max: 3.14159, points: 200}
    sweep: {coupling: [0.25, 0.5, 0.8, 1.15, 1.3, 1.6, 2, 3]}
    observables: {coherence: kuramoto.py:coherence}
    exact: {coherence: kuramoto.py:stationary_coherence}
    labels: {coupling: coupling $K$, coherence: coherence $r$}
    figures:
      kuramoto_sweep: {plot: sweep, names: coherence, size: [4.2, 3.6]}
