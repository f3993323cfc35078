# The runs whose figure shows the true density also where there is no closed form.
WITH_TRUTH = [
    run
    for run in plan.asking("evolution")
    if plan.experiments[run].errors and len(plan.experiments[run].grid) <= 2
]


rule reference_at_times:
    """The true density at `times`: a closed form, or the grid solver."""
    input:
        model=model,
    output:
        reference="<results>/{experiment}/reference_at_times.parquet",
        origin="<results>/{experiment}/origins/reference_at_times.json",
    log:
        "<logs>/{experiment}/reference_at_times.log",
    wildcard_constraints:
        experiment=one_of(plan.equations_of(WITH_TRUTH)),
    resources:
        **resources(),
    params:
        settings=settings(
            *EQUATION, "grid", "times", seed=None, tolerance=Experiment.reference_tolerance
        ),
        recipe=recipe_with_model("reference_at_times"),
    script:
        "../scripts/reference_at_times.py"


rule evolution:
    """Follow the first system of the largest size, and estimate its density at `times`."""
    input:
        model=model,
        scheme=scheme,
        reference=branch(
            lambda wildcards: wildcards.experiment in WITH_TRUTH,
            then=of_equation("<results>/{experiment}/reference_at_times.parquet"),
            otherwise=[],
        ),
    output:
        evolution="<results>/{experiment}/evolution.parquet",
        spacetime="<results>/{experiment}/spacetime.parquet",
        origin="<results>/{experiment}/origins/evolution.json",
    log:
        "<logs>/{experiment}/evolution.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("evolution")),
    resources:
        **resources(),
    params:
        settings=settings(
            *EQUATION,
            *METHOD,
            "times",
            "grid",
            "orders",
            "bandwidth",
            "penalty",
            dimension=lambda e: len(e.grid),
            systems=lambda e: [(max(e.sizes), 0)],
            wanted=Experiment.evolving_columns,
            is_refined=lambda e: len(e.grid) > 2 and not e.marginals,
            tolerance=Experiment.reference_tolerance,
        ),
        recipe=recipe_with_model("evolution"),
    script:
        "../scripts/evolution.py"


rule paths:
    """Follow the first system of the largest size, and keep the paths of its first particles."""
    input:
        model=model,
        scheme=scheme,
    output:
        paths="<results>/{experiment}/paths.parquet",
        origin="<results>/{experiment}/origins/paths.json",
    log:
        "<logs>/{experiment}/paths.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("paths")),
    resources:
        **resources(),
    params:
        settings=settings(*EQUATION, *METHOD, "paths", systems=lambda e: [(max(e.sizes), 0)]),
        recipe=recipe_with_model("paths"),
    script:
        "../scripts/paths.py"


OUTPUTS += for_each(
    plan.equations_of(WITH_TRUTH), "<results>/{experiment}/reference_at_times.parquet"
)
OUTPUTS += for_each(
    plan.asking("evolution"),
    "<results>/{experiment}/evolution.parquet",
    "<results>/{experiment}/spacetime.parquet",
)
PLOTS["evolution"] = Plot(
    "The law over time, from the first system of the largest size: kernel estimates at the chosen "
    "times, with the true density where it is known. A space-time map shows histograms of the same "
    "particles.",
    ["evolution", "spacetime"],
)
OUTPUTS += for_each(plan.asking("paths"), "<results>/{experiment}/paths.parquet")
PLOTS["paths"] = Plot(
    "The paths of the first particles, in the first system of the largest size. The table has "
    "their positions at the horizon.",
    ["paths"],
)
