"""What `fill` and `smooth` do once their options are parsed."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from graphfill.cli.arguments import parse
from graphfill.cli.console import log, progress_bar
from graphfill.cli.outcome import conclude
from graphfill.errors import UsageError
from graphfill.execution.batch import run_all
from graphfill.execution.plan import plan
from graphfill.io.atomic import STREAM
from graphfill.report.formats import check_report, is_page
from graphfill.report.preview import preview_side
from graphfill.report.result import Result
from graphfill.report.summary import image_line


def fill_files(command: str, given: Mapping[str, Any]) -> None:
    request, settings = parse(command, given)
    if given["scheduler"] is not None and (given["jobs"] > 1 or given["threads"]):
        raise UsageError(
            "With --scheduler, the workers decide how much runs at once. Leave out --jobs and --threads."
        )
    jobs = plan(request, settings)
    if jobs[0].outputs.image == STREAM and sys.stdout.isatty():
        raise UsageError("The picture would go to the terminal. Name a file with -o, or pipe the output.")
    if request.report is not None:
        check_report(request.report, page=True)
    if is_page(request.report):
        shown = replace(settings, preview_side=preview_side(len(jobs)))
        jobs = [replace(job, settings=shown) for job in jobs]
    with progress_bar(len(jobs)) as progress:
        results = run_all(jobs, given["jobs"], progress, _announce, given["scheduler"])
    conclude(results, request)


def _announce(result: Result) -> None:
    if result.status != "failed":
        log.info("%s", image_line(result))
    if result.details:
        log.debug(
            "%s: %s", result.input, ", ".join(f"{key} {value}" for key, value in result.details.items())
        )
