rule study:
    """One numerical study."""
    output:
        rows=report(
            "<results>/studies/{study}.parquet",
            category="studies",
            labels={"item": "table {study}"},
        ),
        origin="<results>/studies/origins/{study}.json",
    log:
        "<logs>/studies/{study}.log",
    wildcard_constraints:
        study=one_of(plan.config.studies),
    threads: MAX_THREADS
    resources:
        **resources(LONG_MINUTES),
    params:
        settings=lambda w: StudySettings.of(
            plan.config.studies[w.study], study=w.study, seed=plan.config.seed
        ),
        recipe=recipe("study"),
    script:
        "../scripts/study.py"


STUDY_OUTPUTS += expand("<results>/studies/{study}.parquet", study=plan.config.studies)
for name in plan.config.studies:
    drawing = Drawing(plot=name, tables={"rows": name}, title=None, options={})
    DRAWINGS[f"studies/{name}"] = [
        Planned(f"studies/{name}", drawing, f"Seed: {plan.config.seed}.")
    ]
PLOTS["error_split"] = Plot(
    "The sup error split into sampling noise, Euler bias and kernel bias, against the time step.",
)
PLOTS["rates"] = Plot(
    "The mean squared error at the mode against N, with the fitted and the theoretical slopes.",
)
PLOTS["tails"] = Plot(
    "The tail of the error at one point, against the exponent of the Bernstein inequality.",
)
PLOTS["oracle"] = Plot(
    "The error of the paper's rule as its penalty varies, and of our own rule, over that of the "
    "best fixed bandwidth.",
)
PLOTS["comparison"] = Plot(
    "The integrated squared error of our own rule over that of other packages, on laws with a "
    "known density. Left of 1, ours is the smaller.",
)
PLOTS["baselines"] = Plot(
    "The estimators that the paper names, on the same particles.",
)
PLOTS["coverage"] = Plot(
    "How often a 95% band holds the whole curve, and the largest share of its half-width that the"
    " error of ``solve`` takes at any point.",
)
PLOTS["speed"] = Plot(
    "The mean sup error against CPU time, over a range of sizes and steps. Each line joins the "
    "runs that no other run of that method beats. The table has the most accurate of each.",
)
PLOTS["verdict"] = Plot(
    "Each claim of the paper: what was measured, with its 95% interval, and in grey the values that"
    " would bear the claim out.",
)
