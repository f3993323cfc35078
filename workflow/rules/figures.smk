LAST = -1000  # a priority below that of any other job

for name in plan.config.experiments:
    DRAWINGS |= plan.drawings(name, PLOTS)

# One job draws all the figures of a group, as starting matplotlib costs as much as two.
# The config names them, so each group has a rule of its own.
for key, planned in DRAWINGS.items():
    group = "studies" if key.startswith("studies/") else key
    names = [f.name for f in planned]
    drawings = Drawings(figures={f.name: f.drawing for f in planned}, style=plan.config.style)
    captions = Captions(
        [PLOTS[f.drawing.plot].caption for f in planned],
        [f.about for f in planned],
        [f.step_check for f in planned],
        real(f"<results>/{key.partition('/')[0]}/step_check.parquet"),
    )
    tables = sorted({name for f in planned for name in f.drawing.tables.values()})
    png = expand("<figures>/{name}.png", name=names)
    pdf = expand("<figures>/{name}.pdf", name=names)
    shown = expand(
        "<results>/{group}/shown/{name}.csv", group=group, name=[Path(n).name for n in names]
    )
    (STUDY_OUTPUTS if group == "studies" else OUTPUTS).extend(png + pdf + shown)
    origin = f"figures-{Path(key).name}" if group == "studies" else "figures"
    if names:

        rule:
            name:
                f"figures_{identifier(key.replace('studies/', 'study_'))}"
            input:
                tables=expand("<results>/{group}/{table}.parquet", group=group, table=tables),
                style=users(plan.config.style and plan.folder / plan.config.style),
            output:
                png=[
                    report(
                        path,
                        caption="../report/figure.rst",
                        category=group.split("/")[0],
                        labels={"item": f"figure {Path(path).stem}"},
                    )
                    for path in png
                ],
                pdf=pdf,
                shown=shown,
                origin=f"<results>/{group}/origins/{origin}.json",
            log:
                f"<logs>/figures/{key}.log",
            priority: LAST + len(names)  # the largest first, so that no core is left idle
            resources:
                **resources(of=key),
            params:
                settings=given(drawings),
                recipe=recipe("figures"),
                captions=given(captions),
            script:
                "../scripts/figures.py"
