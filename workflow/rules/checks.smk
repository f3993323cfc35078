OUTPUTS[:] = dict.fromkeys(OUTPUTS)
TABLES = [path for path in OUTPUTS if path.endswith(".parquet")]


rule provenance:
    """Record times, hosts, versions and the resolved config."""
    input:
        files=OUTPUTS,
    output:
        record="<results>/provenance.json",
        origin="<results>/.origins/provenance.json",
    log:
        "<logs>/provenance.log",
    localrule: True
    params:
        settings=given(Record.of(plan.config)),
        recipe=recipe("provenance"),
    script:
        "../scripts/provenance.py"


rule verify:
    """Compare the run with its reference and with the published values. It always runs."""
    input:
        tables=TABLES,
        run="<results>/provenance.json",
    log:
        "<logs>/verify.log",
    localrule: True
    params:
        settings=given(Record.of(plan.config)),
        recipe=recipe("verify"),
    script:
        "../scripts/verify.py"


rule renew_reference:
    """Make this run's values the reference."""
    input:
        tables=TABLES,
        run="<results>/provenance.json",
    log:
        "<logs>/renew_reference.log",
    localrule: True
    params:
        settings=given(Record.of(plan.config)),
        recipe=recipe("renew_reference"),
    script:
        "../scripts/renew_reference.py"
