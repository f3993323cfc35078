WITH_ESTIMATES = [run for run in plan.asking("errors") if plan.experiments[run].needs_estimates()]
SOLVED = plan.equations_of(plan.asking("errors"))
ERROR_KEYS = ("source", "grid", "orders", "penalty")
ERROR_VALUES = {"bandwidth": Experiment.error_bandwidth, "every_repeat": Experiment.needs_estimates}


rule reference:
    """The true density: a closed form, or the grid solver."""
    input:
        model=model,
    output:
        reference="<results>/{experiment}/reference.parquet",
        origin="<results>/{experiment}/origins/reference.json",
    log:
        "<logs>/{experiment}/reference.log",
    wildcard_constraints:
        experiment=one_of(SOLVED),
    resources:
        **resources(),
    params:
        settings=settings(*EQUATION, "grid", seed=None, tolerance=Experiment.reference_tolerance),
        recipe=recipe_with_model("reference"),
    script:
        "../scripts/reference.py"


rule copy_reference:
    """The runs of a sweep over `steps` share one true density."""
    input:
        reference=of_equation("<results>/{experiment}/reference.parquet"),
    output:
        reference="<results>/{experiment}/reference.parquet",
        origin="<results>/{experiment}/origins/reference.json",
    log:
        "<logs>/{experiment}/reference.log",
    wildcard_constraints:
        experiment=one_of(set(plan.asking("errors")) - set(SOLVED)),
    localrule: True
    params:
        settings=settings(seed=None),
        recipe=recipe("copy_reference"),
    script:
        "../scripts/copy_reference.py"


rule estimates:
    """Estimate the density from every system of a batch."""
    input:
        particles=["<results>/{experiment}/particles/part-{part}.parquet"],
    output:
        densities="<results>/{experiment}/estimates/part-{part}.parquet",
        origin="<results>/{experiment}/origins/estimates-{part}.json",
    log:
        "<logs>/{experiment}/estimates-{part}.log",
    wildcard_constraints:
        experiment=one_of(WITH_ESTIMATES),
    resources:
        **resources(),
    params:
        settings=settings(*ERROR_KEYS, **ERROR_VALUES),
        recipe=recipe("densities"),
    script:
        "../scripts/densities.py"


rule errors:
    """The squared sup error of each estimate, and its mean over the repeats."""
    input:
        estimates=branch(
            lambda wildcards: wildcards.experiment in WITH_ESTIMATES,
            then=all_parts("<results>/{experiment}/estimates/part-{part}.parquet"),
            otherwise=["<results>/{experiment}/densities.parquet"],
        ),
        reference="<results>/{experiment}/reference.parquet",
    output:
        errors=report(
            "<results>/{experiment}/errors.parquet",
            category="{experiment}",
            labels={"item": "table errors"},
        ),
        means="<results>/{experiment}/mean_errors.parquet",
        origin="<results>/{experiment}/origins/errors.json",
    log:
        "<logs>/{experiment}/errors.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("errors")),
    resources:
        **resources(),
    params:
        settings=settings(*EQUATION, *ERROR_KEYS, **ERROR_VALUES),
        recipe=recipe("errors"),
    script:
        "../scripts/errors.py"


rule slopes:
    """Fit log2 of the mean error on log2 N."""
    input:
        errors="<results>/{experiment}/errors.parquet",
    output:
        slopes=report(
            "<results>/{experiment}/slopes.parquet",
            category="{experiment}",
            labels={"item": "table slopes"},
        ),
        origin="<results>/{experiment}/origins/slopes.json",
    log:
        "<logs>/{experiment}/slopes.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("slopes")),
    resources:
        **resources(),
    params:
        settings=settings(
            *EQUATION, *ERROR_KEYS, **ERROR_VALUES, smoothness=Experiment.true_smoothness
        ),
        recipe=recipe("slopes"),
    script:
        "../scripts/slopes.py"


OUTPUTS += for_each(SOLVED, "<results>/{experiment}/reference.parquet")
OUTPUTS += for_each(WITH_ESTIMATES, "<results>/{experiment}/estimates/part-{part}.parquet")
OUTPUTS += for_each(
    plan.asking("errors"),
    "<results>/{experiment}/reference.parquet",
    "<results>/{experiment}/errors.parquet",
    "<results>/{experiment}/mean_errors.parquet",
    "<results>/{experiment}/slopes.parquet",
)
PLOTS["errors"] = Plot(
    "The largest squared error on the grid, averaged over the repeats, against the number of "
    "particles N.",
    ["mean_errors", "slopes"],
)
PLOTS["slopes"] = Plot(
    "Least-squares slopes of log2 of the mean error on log2 N. The theory's exponent is that of "
    "the error at one point, for a smooth density unless the legend gives its smoothness.",
    ["slopes", "mean_errors"],
)
