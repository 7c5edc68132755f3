"""Write a picture's mask, without filling it."""

from contextlib import ExitStack

from graphfill.execution.plan import Request, named_format, only_sources
from graphfill.io.atomic import STREAM, check_destination
from graphfill.io.formats import format_for
from graphfill.pipeline.holes import holes_in
from graphfill.pipeline.job import Job, Outputs, Settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.opening import open_input
from graphfill.pipeline.run import tasks_of
from graphfill.pipeline.write import Output, mask_file


def write_mask(request: Request, settings: Settings) -> None:
    output = request.output or STREAM
    file_format = named_format(output, request.format and format_for(request.format)) or "png"
    sources = only_sources(request, settings)
    if output != STREAM:
        check_destination(output)
    job, notes = Job(sources, Outputs(output), settings), Notes()
    with ExitStack() as files:
        source = open_input(job, notes, files)
        tasks = tasks_of(source, holes_in(source, job, notes), job, notes, files)
    with about(output):
        mask = mask_file(source, tasks, file_format)
        Output(output, file_format, mask, mask.layers, settings).save()
    if file_format == "jpeg":
        notes.warn(output, "JPEG blurs a mask. Prefer PNG.")
    notes.tell(sources.name, f"{sum(task.filled for task in tasks):,} pixels to fill are white in {output}.")
