# Two like vortices turn about each other, shed arms, and merge.
experiments:
  vortices:
    title: Two vortices merge
    model: vortices.py:model
    horizon: 20
    steps: 60
    scheme: heun
    sizes: 16384
    grid: [&axis {min: -1.6, max: 1.6, points: 161}, *axis]
    times: [0, 5, 10, 15, 20]
