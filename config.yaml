# The experiments of Hoffmann and Liu (arXiv:2305.06876). Every key: docs/config.md.
#
# `published` values are the authors' results (CC0): their slopes, and how often their rule picked
# its largest candidate. `verify` checks a run against them. A tolerance is four standard
# deviations of the difference of two runs; docs/paper.md says how those were found. The figures
# also show `published_smaller`, their counts of the other candidates.

seed: 0
output: . # results/, figures/ and logs/ go here
reference: workflow/reference.csv

experiments:
  linear:
    title: Linear attraction to the mean
    model: linear # dX = (E X − X) dt + dB from N(3, ½), which is stationary
    horizon: 1
    steps: 100
    step_check: false # the paper's steps are given; docs/studies.md measures their bias
    sizes: [128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768]
    repeats: 30
    grid: {min: 0, max: 6, points: 1000}
    orders: &orders [1, 3, 5, 7, 9]
    bandwidth: rate
    errors:
      published:
        values: [-0.624822, -0.705972, -0.759561, -0.808778, -0.851752]
        tolerance: 0.1 # tighter than four deviations
    figures:
      fig01_linear_errors: {plot: errors}
      fig02_linear_slopes: {plot: slopes}

  # The paper's text starts the double layer from N(0, 1); its published particles started at 0.
  # Both are run. The true density comes from the grid solver.
  double_layer: &double_layer
    title: Double-layer potential, from a standard normal law
    model: double_layer
    horizon: 1
    steps: 100
    step_check: false
    sizes: &sizes [32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768, 65536]
    repeats: 10 # for the slopes. Figures 4 to 7 show the first system of each size.
    grid: {min: -4, max: 4, points: 2000}
    orders: *orders
    bandwidth: lepski
    penalty: 23
    errors: true
    bandwidth_counts:
      - &wide_3
        order: 3
        grid: {min: -4, max: 4, points: 100}
        penalties: &penalties [0.05, 0.1, 1, 10, 20]
      - &wide_5 {<<: *wide_3, order: 5}
      - &narrow {<<: *wide_5, grid: {min: -0.5, max: 0.5, points: 100}}
    figures:
      fig04_double_layer_densities:
        plot: densities
        sizes: [32, 1024]
        note: >-
          The paper suggests that higher orders always perform better. From this start, which its
          text states, they do not: order 9 has a larger sup error than order 1 nearly always with
          32 particles, and about half the time with 1024. The published particles started at 0,
          and from there order 9 is mostly the better one.
      fig05_double_layer_density: {plot: densities, sizes: [32768]}
      fig06_double_layer_counts:
        plot: bandwidth_counts
        histograms: [1, 2]
        note: &other_start >-
          The published particles started at 0, so their counts are in the figure of the same name
          that ends in _dirac.
      fig07_double_layer_central_counts:
        {plot: bandwidth_counts, histograms: [3], note: *other_start}
      double_layer_errors: {plot: errors}
      double_layer_slopes: {plot: slopes}

  double_layer_dirac:
    <<: *double_layer
    title: Double-layer potential, from a point mass at 0
    initial: &origin {mean: 0, std: 0}
    repeats: 1
    bandwidth_counts:
      - <<: *wide_3
        published: {values: [1044, 1101, 1200, 1200, 1200], tolerance: [87, 57, 5, 0, 0]}
        published_smaller:
          - [4, 71, 81]
          - [0, 30, 69]
          - [0, 0, 0]
          - [0, 0, 0]
          - [0, 0, 0]
      - <<: *wide_5
        published: {values: [1041, 1105, 1200, 1200, 1200], tolerance: [82, 59, 5, 0, 0]}
        published_smaller:
          - [2, 19, 42, 45, 51]
          - [0, 4, 21, 31, 39]
          - [0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0]
      - <<: *narrow
        published: {values: [655, 811, 1200, 1200, 1200], tolerance: [322, 256, 30, 0, 0]}
        published_smaller:
          - [17, 76, 197, 142, 113]
          - [0, 20, 113, 125, 131]
          - [0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0]
    figures:
      fig04_double_layer_densities_dirac: {plot: densities, sizes: [32, 1024]}
      fig05_double_layer_density_dirac: {plot: densities, sizes: [32768]}
      fig06_double_layer_counts_dirac:
        plot: bandwidth_counts
        histograms: [1, 2]
        note: &same_start >-
          The published counts are Hoffmann and Liu's. Their particles also started at 0, with other
          random numbers.
      fig07_double_layer_central_counts_dirac:
        {plot: bandwidth_counts, histograms: [3], note: *same_start}
      double_layer_errors_dirac: {plot: errors}
      double_layer_slopes_dirac: {plot: slopes}

  double_layer_tent:
    <<: *double_layer
    title: Double layer with a tent force, from a standard normal law
    model: double_layer_tent
    repeats: 1
    # The drift has kinks, so the density's second derivative is bounded, but jumps at them.
    errors: &rough {smoothness: 2}
    bandwidth_counts: [*narrow]
    figures:
      fig08_tent_counts: {plot: bandwidth_counts, note: *other_start}
      tent_densities: {plot: densities, sizes: [1024, 32768]}
      tent_errors: {plot: errors}
      tent_slopes:
        plot: slopes
        note: &too_wide >-
          The density's second derivative jumps at the kinks of the tent, so no order improves on
          −4/5. That rate needs the best bandwidth. With the penalty 23, the rule keeps its largest
          at all these sizes, and that one shrinks more slowly for a higher order.

  double_layer_tent_dirac:
    <<: *double_layer
    title: Double layer with a tent force, from a point mass at 0
    model: double_layer_tent
    initial: *origin
    repeats: 1
    errors: *rough
    bandwidth_counts:
      - <<: *narrow
        published: {values: [285, 428, 945, 1200, 1200], tolerance: [186, 186, 72, 30, 2]}
        published_smaller:
          - [47, 347, 302, 140, 79]
          - [13, 191, 280, 180, 108]
          - [0, 0, 57, 121, 77]
          - [0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0]
    figures:
      fig08_tent_counts_dirac: {plot: bandwidth_counts, note: *same_start}
      tent_densities_dirac: {plot: densities, sizes: [1024, 32768]}
      tent_errors_dirac: {plot: errors}
      tent_slopes_dirac: {plot: slopes, note: *too_wide}

  burgers:
    title: Burgers equation
    model: burgers # dX = P(X' ≤ X) dt + √0.2 dB from 0
    horizon: 1
    steps: 100
    step_check: false
    sizes: *sizes
    repeats: 30
    grid: {min: -3, max: 4, points: 1000}
    orders: *orders
    bandwidth: lepski
    penalty: 23
    errors:
      bandwidth: largest # as in the authors' repository
      published:
        values: [-0.662189, -0.600853, -0.608548, -0.614239, -0.615640]
        tolerance: [0.10, 0.125, 0.145, 0.11, 0.11] # and the effect of the authors' 99 steps
    bandwidth_counts:
      - order: 7
        grid: {min: -3, max: 4, points: 100}
        penalties: *penalties
        published: {values: [1116, 1178, 1200, 1200, 1200], tolerance: [88, 47, 5, 0, 0]}
        published_smaller:
          - [6, 12, 15, 11, 9, 10, 21]
          - [0, 5, 2, 2, 3, 4, 6]
          - [0, 0, 0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0, 0, 0]
          - [0, 0, 0, 0, 0, 0, 0]
    figures:
      fig10_burgers_densities: {plot: densities, sizes: [1024, 32768]}
      fig11_burgers_counts: {plot: bandwidth_counts, note: *same_start}
      burgers_errors: {plot: errors}
      burgers_slopes:
        plot: slopes
        note: >-
          The published slopes are Hoffmann and Liu's. Their code takes 99 steps of 0.01 and
          compares with the density at T = 1, while we take 100. With 99 steps, our slopes agree
          with theirs.

illustrations:
  table1_kernels: {plot: kernels, orders: *orders, grid: {min: -5, max: 5, points: 1001}}
  fig03_potential: {plot: potential, grid: {min: -5, max: 5, points: 1001}}
  fig09_burgers_exact:
    plot: burgers
    horizon: 1
    diffusion: 0.4472135954999579 # √0.2
    grid: {min: -3, max: 4, points: 1001}

# Only for `snakemake --cores all studies`: docs/studies.md.
studies:
  error_split: {sizes: [32768], repeats: 48, steps: [6, 12, 25, 50, 100, 200]}
  rates: {sizes: [256, 1024, 4096, 16384, 65536, 262144, 1048576], repeats: 60, steps: 20}
  tails: {sizes: [256, 4096], repeats: 5000, steps: 20}
  oracle:
    sizes: [1024, 32768]
    repeats: 200
    steps: 100
    penalties: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 23]
  comparison: {sizes: [1024, 16384], repeats: 20}
  baselines: {sizes: [256, 1024, 4096, 16384, 65536], repeats: 30, steps: 100, penalties: 23}
  coverage: {repeats: 120, tolerance: 0.02, sizes: [32768], steps: 100}
  speed: {sizes: [1024, 4096, 16384, 65536, 262144], repeats: 4, steps: [6, 18, 54, 162]}
  verdict: {sizes: [256, 1024, 4096, 16384, 65536], repeats: 100, steps: 8}
