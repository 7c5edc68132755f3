"""End a run over files: list its failures, write its report, and choose its exit code."""

import shlex
from collections.abc import Sequence

import click

from graphfill.cli import TYPED_WORDS
from graphfill.cli.console import log
from graphfill.errors import UsageError
from graphfill.execution.plan import Request
from graphfill.report.formats import write_report
from graphfill.report.result import Result
from graphfill.report.summary import batch_line

SOME_FAILED = 1


def typed_command() -> str:
    return shlex.join(click.get_current_context().meta[TYPED_WORDS])


def conclude(results: Sequence[Result], request: Request) -> None:
    failures = [result for result in results if result.status == "failed"]
    if request.is_batch:
        log.info("%s", batch_line(results))
    for result in failures:
        log.error("%s", result.error)
    # Make would take the report of a lone failure for a target that is up to date.
    if request.report is not None and (request.is_batch or not failures):
        write_report(request.report, results, typed_command())
    if failures:
        all_misused = all(result.exit_code == UsageError.exit_code for result in results)
        exit_code = SOME_FAILED if request.is_batch and not all_misused else failures[0].exit_code
        click.get_current_context().exit(exit_code)
