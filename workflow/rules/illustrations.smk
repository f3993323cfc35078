ILLUSTRATIONS = plan.config.illustrations

if ILLUSTRATIONS:

    rule illustrations:
        """Tabulate the kernels, the potential and the Burgers solution."""
        output:
            tables=expand("<results>/illustrations/{name}.parquet", name=ILLUSTRATIONS),
            origin="<results>/illustrations/origins/tables.json",
        log:
            "<logs>/illustrations/tables.log",
        resources:
            **resources(),
        params:
            settings=given(Illustrations(items=ILLUSTRATIONS)),
            recipe=recipe("illustrations"),
        script:
            "../scripts/illustrations.py"


OUTPUTS += expand("<results>/illustrations/{name}.parquet", name=ILLUSTRATIONS)
DRAWINGS["illustrations"] = [
    Planned(name, Drawing(plot=item.plot, tables={"curves": name}, title=None, options={}))
    for name, item in ILLUSTRATIONS.items()
]
PLOTS["kernels"] = Plot(
    "The Gaussian kernels of odd order, with their squared norms.",
)
PLOTS["potential"] = Plot(
    "The double-layer potential U and its derivative, the interaction force.",
)
PLOTS["burgers"] = Plot(
    "The exact distribution function and density of the Burgers equation at the horizon.",
)
