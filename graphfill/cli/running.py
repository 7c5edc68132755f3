"""Sort a command's arguments into records, run its files, and end with a report and an exit code."""

import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeVar

import click

from graphfill._util.threads import THREADS_VARIABLE
from graphfill.cli import TYPED_WORDS
from graphfill.cli.console import each_note_once, log, progress_bar
from graphfill.errors import UsageError
from graphfill.execution.batch import prepared, run_all, worker_count
from graphfill.execution.plan import Request, plan
from graphfill.inpainting import methods
from graphfill.inpainting.options import FillOptions, flag, require_number
from graphfill.io.atomic import STREAM
from graphfill.masks.selection import Colour, Level, Rectangle, Selection, Span, parse_sensitivities
from graphfill.pipeline.job import Settings
from graphfill.pipeline.memory import parse_size
from graphfill.report.attention import repainting_warning, review_lines
from graphfill.report.formats import check_report, is_html, write_report
from graphfill.report.result import Result, preview_side
from graphfill.report.summary import batch_line, failure_lines, image_line, mask_line

Record = TypeVar("Record", Request, Selection, FillOptions, Settings)
SOME_FAILED = 1


def parse(command: str, given: Mapping[str, Any]) -> tuple[Request, Settings]:
    """Every conflict between options is refused here, before a file is opened."""
    _limit_threads(given.get("threads"))
    parsed = dict(given)
    for name in ("mask_threshold", "low_gradient"):
        if given.get(name) is not None:
            parsed[name] = Level.parse(given[name], flag(name))
    parsed["value"] = tuple(map(Colour.parse, dict.fromkeys(given.get("value", ()))))
    for name in ("box", "within"):
        parsed[name] = tuple(Rectangle.parse(text, flag(name)) for text in given.get(name, ()))
    parsed["sensitivity"], parsed["find_sensitivity"] = parse_sensitivities(given.get("find_sensitivity", ()))
    parsed["max_gap"] = None if given.get("max_gap") is None else Span.parse(given["max_gap"])
    parsed["graph"], parsed["dates_apart"] = (
        given.get("graph") or "lattice",
        given.get("graph") == "lattice" or None,
    )
    if given.get("max_memory") is not None:
        parsed["max_memory"] = parse_size(given["max_memory"])
    if given.get("peak") is not None:
        require_number("peak", given["peak"], positive=True)
    if given.get("render_mesh") and not given.get("render"):
        raise UsageError("--render-mesh needs --render FILE.")
    drawing = ("mesh" if given.get("render_mesh") else "cells") if given.get("render") else None
    options = _record(FillOptions, parsed | {"render": drawing})
    selection = _record(Selection, parsed)
    methods.resolve(options, given.get("guide") is not None, selection.optimising)
    settings = parsed | {
        "command": command,
        "reported": given.get("report") is not None or command == "compare",
        "selection": selection,
        "options": options,
    }
    return _record(Request, parsed), _record(Settings, settings)


def _record(kind: type[Record], given: Mapping[str, Any]) -> Record:
    return kind(**{item.name: given[item.name] for item in fields(kind) if item.name in given})


def _limit_threads(threads: int | None) -> None:
    if threads is not None:
        os.environ[THREADS_VARIABLE] = str(threads)
    # BLAS threads would compete with ours, and would make the rounding of sums depend on their number.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"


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
    jobs = prepared(jobs)
    if is_html(request.report):
        shown = replace(jobs[0].settings, preview_side=preview_side(len(jobs)))
        jobs = [replace(job, settings=shown) for job in jobs]
    names = (path for job in jobs for path in (*job.files.paths(), *job.outputs.paths()))
    workers = worker_count(jobs, given["jobs"]) if request.is_batch else 0
    with each_note_once(names), progress_bar(len(jobs)) as progress:
        results = run_all(jobs, workers, progress, partial(_announce, command), given["scheduler"])
    conclude(results, request)


def _announce(command: str, result: Result) -> None:
    if result.status != "failed":
        log.info("%s", (mask_line if command == "mask" else image_line)(result), extra={"is_result": True})
    if result.details:
        log.debug(
            "%s: %s", result.input, ", ".join(f"{key} {value}" for key, value in result.details.items())
        )


def typed_command() -> str:
    return shlex.join(click.get_current_context().meta[TYPED_WORDS])


def conclude(results: Sequence[Result], request: Request) -> None:
    failures = [result for result in results if result.status == "failed"]
    if request.is_batch:
        log.info("%s", "\n".join([batch_line(results), *review_lines(results)]))
        if warning := repainting_warning(results):
            log.warning("%s", warning)
    for line in failure_lines(results):
        log.error("%s", line)
    # Make would take the report of a lone failure for a target that is up to date.
    if request.report is not None and (request.is_batch or not failures):
        write_report(request.report, results, typed_command())
    if failures:
        all_misused = all(result.exit_code == UsageError.exit_code for result in results)
        exit_code = SOME_FAILED if request.is_batch and not all_misused else failures[0].exit_code
        click.get_current_context().exit(exit_code)
