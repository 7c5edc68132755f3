"""Write a picture's mask, without filling it."""

from graphfill.execution.plan import Request, named_format, only_sources
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.jobs.by_products import mask_picture
from graphfill.jobs.job import Settings
from graphfill.jobs.load import load
from graphfill.jobs.notes import Notes, about


def write_mask(request: Request, settings: Settings) -> None:
    output = request.output or STREAM
    file_format = named_format(output, request.format and format_for(request.format)) or "png"
    sources = only_sources(request, settings)
    if output != STREAM:
        check_destination(output)
    notes = Notes()
    case = load(sources, settings, notes)
    with about(output):
        mask = mask_picture(case, file_format)
        check_conversion(mask, file_format, None)
        encoded = encode_picture(mask, file_format)
    if file_format == "jpeg":
        notes.warn(output, "JPEG blurs a mask. Prefer PNG.")
    deliver(output, encoded.content)
    notes.tell(
        sources.name, f"{sum(task.filled for task in case.tasks):,} pixels to fill are white in {output}."
    )
