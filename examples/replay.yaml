# Figures 6 and 7 from the authors' own particles. docs/own-particles.md says where to get them.
experiments:
  replay:
    particles: published/double_layer_dirac/n*_r0.csv
    grid: {min: -4, max: 4, points: 2000}
    bandwidth: lepski
    orders: [1, 3, 5, 7, 9]
    bandwidth_counts:
      - {order: 3, grid: {min: -4, max: 4, points: 100}, penalties: &p [0.05, 0.1, 1, 10, 20]}
      - {order: 5, grid: {min: -4, max: 4, points: 100}, penalties: *p}
      - {order: 5, grid: {min: -0.5, max: 0.5, points: 100}, penalties: *p}
    figures:
      fig06_replayed: {plot: bandwidth_counts, histograms: [1, 2]}
      fig07_replayed: {plot: bandwidth_counts, histograms: [3]}
