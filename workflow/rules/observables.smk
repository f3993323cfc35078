rule observables:
    """Gather what was recorded along the runs, with its mean and spread over the repeats."""
    input:
        observed=of_each_run("<results>/{experiment}/observed/part-{part}.parquet"),
    output:
        observables="<results>/{experiment}/observables.parquet",
        means="<results>/{experiment}/mean_observables.parquet",
        origin="<results>/{experiment}/origins/observables.json",
    log:
        "<logs>/{experiment}/observables.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("observables")),
    resources:
        **resources(),
    params:
        settings=settings(
            "source",
            "sweep",
            "observables",
            names=Experiment.recorded_names,
            parts=lambda e: [len(plan.batches(e.at(p))) for p in sweeps.points(e.sweep)],
        ),
        recipe=recipe("observables"),
    script:
        "../scripts/observables.py"


rule exact:
    """Tabulate the known values of observables."""
    input:
        model=model,
        functions=functions("exact"),
    output:
        exact="<results>/{experiment}/exact.parquet",
        origin="<results>/{experiment}/origins/exact.json",
    log:
        "<logs>/{experiment}/exact.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("exact")),
    resources:
        **resources(),
    params:
        settings=settings(*EQUATION, "steps", "sweep", "exact", seed=None),
        recipe=recipe_with_model("exact"),
    script:
        "../scripts/exact.py"


rule sweep:
    """The observables at the horizon, and any errors, against the swept values."""
    input:
        observables="<results>/{experiment}/observables.parquet",
        means="<results>/{experiment}/mean_observables.parquet",
        errors=if_errors(of_each_run("<results>/{experiment}/errors.parquet")),
    output:
        sweep=report(
            "<results>/{experiment}/sweep.parquet",
            category="{experiment}",
            labels={"item": "table sweep"},
        ),
        means="<results>/{experiment}/mean_sweep.parquet",
        origin="<results>/{experiment}/origins/sweep.json",
    log:
        "<logs>/{experiment}/sweep.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("sweep")),
    resources:
        **resources(),
    params:
        settings=settings("source", "sweep", "orders", names=Experiment.error_names),
        recipe=recipe("sweep"),
    script:
        "../scripts/sweep.py"


rule step_errors:
    """Fit log2 of the mean error on log2 of the time step."""
    input:
        scheme=scheme,
        sweep="<results>/{experiment}/sweep.parquet",
    output:
        errors=report(
            "<results>/{experiment}/step_errors.parquet",
            category="{experiment}",
            labels={"item": "table step_errors"},
        ),
        origin="<results>/{experiment}/origins/step_errors.json",
    log:
        "<logs>/{experiment}/step_errors.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("step_errors")),
    resources:
        **resources(),
    params:
        settings=settings(
            "source",
            "sweep",
            names=Experiment.error_names,
            model_class=lambda e: e.traits.model_class,
        ),
        recipe=recipe_with_model("step_errors"),
    script:
        "../scripts/step_errors.py"


OUTPUTS += for_each(
    plan.asking("observables"),
    "<results>/{experiment}/observables.parquet",
    "<results>/{experiment}/mean_observables.parquet",
)
OUTPUTS += for_each(plan.asking("exact"), "<results>/{experiment}/exact.parquet")
OUTPUTS += for_each(
    plan.asking("sweep"),
    "<results>/{experiment}/sweep.parquet",
    "<results>/{experiment}/mean_sweep.parquet",
)
OUTPUTS += for_each(plan.asking("step_errors"), "<results>/{experiment}/step_errors.parquet")
PLOTS["observables"] = Plot(
    "Each observable against time: its mean over the repeats, in a band of one standard deviation "
    "of a single system. The table has the values at the horizon.",
    ["mean_observables", "exact"],
)
PLOTS["sweep"] = Plot(
    "Each observable at the horizon against the swept parameter: its mean over the repeats, with "
    "Student's 95% interval. The interval leaves out the bias of the time step and of a finite N.",
    ["mean_sweep", "exact"],
)
PLOTS["step_errors"] = Plot(
    "The largest squared error on the grid, averaged over the repeats, against the time step h. A "
    "scheme of order p has the slope 2p. The fit leaves out the shortest steps where the curve "
    "flattens onto the sampling noise. Bars are 1.96 standard errors.",
    ["step_errors"],
)
