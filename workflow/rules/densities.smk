rule densities:
    """Estimate the density from the first system of each size."""
    input:
        particles=all_parts("<results>/{experiment}/particles/part-{part}.parquet"),
    output:
        densities="<results>/{experiment}/densities.parquet",
        origin="<results>/{experiment}/origins/densities.json",
    log:
        "<logs>/{experiment}/densities.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("densities")),
    resources:
        **resources(),
    params:
        settings=settings("source", "grid", "orders", "bandwidth", "penalty", every_repeat=False),
        recipe=recipe("densities"),
    script:
        "../scripts/densities.py"


OUTPUTS += for_each(plan.asking("densities"), "<results>/{experiment}/densities.parquet")
PLOTS["densities"] = Plot(
    "Density estimates from one system of N particles, for each kernel order, with the true "
    "density where it is known. In one dimension, the estimates minus the truth are drawn below.",
    ["densities", "reference"],
)


rule marginals:
    """Estimate the densities of one or two coordinates, from the first system of each size."""
    input:
        particles=all_parts("<results>/{experiment}/particles/part-{part}.parquet"),
    output:
        marginals="<results>/{experiment}/marginals.parquet",
        origin="<results>/{experiment}/origins/marginals.json",
    log:
        "<logs>/{experiment}/marginals.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("marginals")),
    resources:
        **resources(),
    params:
        settings=settings(
            "source",
            "grid",
            "orders",
            "bandwidth",
            "penalty",
            wanted=Experiment.marginal_columns,
            is_refined=lambda e: not e.marginals,
        ),
        recipe=recipe("marginals"),
    script:
        "../scripts/marginals.py"


OUTPUTS += for_each(plan.asking("marginals"), "<results>/{experiment}/marginals.parquet")
PLOTS["marginals"] = Plot(
    "Marginal densities from one system: a curve for each size where there is one coordinate, and "
    "the largest size where there are two. Colours follow the square root of the density.",
    ["marginals"],
)


rule bandwidth_counts:
    """Count the picks of the paper's rule."""
    input:
        particles=all_parts("<results>/{experiment}/particles/part-{part}.parquet"),
    output:
        counts=report(
            "<results>/{experiment}/bandwidth_counts.parquet",
            category="{experiment}",
            labels={"item": "table bandwidth_counts"},
        ),
        origin="<results>/{experiment}/origins/bandwidth_counts.json",
    log:
        "<logs>/{experiment}/bandwidth_counts.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("bandwidth_counts")),
    resources:
        **resources(),
    params:
        settings=settings("source", histograms=without_published),
        recipe=recipe("bandwidth_counts"),
    script:
        "../scripts/bandwidth_counts.py"


OUTPUTS += for_each(
    plan.asking("bandwidth_counts"), "<results>/{experiment}/bandwidth_counts.parquet"
)
PLOTS["bandwidth_counts"] = Plot(
    "How often the Goldenshluger-Lepski rule picks each candidate bandwidth, over all points of "
    "the grid and one system of each size. A bar without a number is empty.",
    ["bandwidth_counts"],
)
