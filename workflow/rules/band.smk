rule band:
    """The density with a simultaneous band."""
    input:
        model=model,
    output:
        band=report(
            "<results>/{experiment}/band.parquet",
            category="{experiment}",
            labels={"item": "table band"},
        ),
        parts="<results>/{experiment}/band_parts.parquet",
        origin="<results>/{experiment}/origins/band.json",
    log:
        "<logs>/{experiment}/band.log",
    wildcard_constraints:
        experiment=one_of(plan.asking("band")),
    threads: MAX_THREADS
    resources:
        **resources(LONG_MINUTES),
    params:
        settings=settings(*EQUATION, "grid", "band"),
        recipe=recipe_with_model("band"),
    script:
        "../scripts/band.py"


OUTPUTS += for_each(
    plan.asking("band"),
    "<results>/{experiment}/band.parquet",
    "<results>/{experiment}/band_parts.parquet",
)
PLOTS["band"] = Plot(
    "The density from independent systems, with a band that holds at all points at once. The "
    "table splits its half-width by cause.",
    ["band", "band_parts", "reference"],
)
