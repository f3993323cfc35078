"""Fit Snakemake's `--report` to this workflow: its title, its tables, and a run that is not there.

Snakemake has no setting for any of the three, so its method `create_report` is extended.
"""

import mimetypes
import sys
from functools import cache, wraps
from typing import Any

from snakemake.workflow import Workflow
from snakemake_interface_common.exceptions import WorkflowError

NAME = "mvdensity"
SIDEBAR = '"components/navbar.js"|get_resource_as_string'  # where the template takes in its heading


@cache
def install() -> None:
    """Once for a process. The modules of the report are slow to import, so they wait for one."""
    snakemakes_own = Workflow.create_report

    @wraps(snakemakes_own)
    def create_report(*arguments: Any, **options: Any) -> None:
        mimetypes.add_type("application/vnd.apache.parquet", ".parquet")
        _retitle()
        try:
            snakemakes_own(*arguments, **options)
        except WorkflowError as error:
            if "marked for report but does not exist" not in str(error):
                raise
            sys.exit(
                f"mvdensity: {error} A report shows a finished run: run first, and then give "
                "--report the same --configfile and --config"
            )

    Workflow.create_report = create_report


@cache
def _retitle() -> None:
    from snakemake.report import html_reporter

    class Retitled(html_reporter.PackageLoader):
        def get_source(self, *arguments: Any) -> tuple[Any, ...]:
            source, *rest = super().get_source(*arguments)
            source = source.replace(SIDEBAR, f"""{SIDEBAR}|replace('"Snakemake"', '"{NAME}"')""")
            return source.replace("Snakemake Report", f"{NAME} report"), *rest

    html_reporter.PackageLoader = Retitled
