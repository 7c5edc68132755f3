"""The pictures of a comparison: its contact sheet or plot, and the previews of its page."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from graphfill.commands.compare import Round
from graphfill.errors import InputError, UsageError
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.io.picture import Encoded, Metadata, Picture, plain_page
from graphfill.io.saving import Taken, save_picture
from graphfill.pipeline.notes import log
from graphfill.report.contact_sheet import Titled, contact_sheet
from graphfill.report.pictures import encoded, previews
from graphfill.report.plot import PLOT_FORMATS, PLOT_SIZE, plot, require_matplotlib
from graphfill.report.ranking import caption, method_label
from graphfill.report.result import Figure, Result, preview_side
from graphfill.report.scene import Scene

_JPEG_QUALITY = 85


class Gallery:
    """Draws each round's previews as it ends, and holds the pixels only of those on the contact sheet."""

    def __init__(self, output: Path | None, page: bool, plotted: bool, result_count: int) -> None:
        """Refuses an `output` that could not be drawn."""
        self.output, self.page, self.plotted = output, page, plotted
        self.side = preview_side(result_count)
        self.on_sheet: list[tuple[Scene, list[Titled]]] = []
        self.format = "png" if output is None or not output.suffix else output.suffix[1:].lower()
        if output is not None and plotted:
            if self.format not in PLOT_FORMATS:
                raise UsageError(f"In a sweep, -o is a plot: name it .{', .'.join(PLOT_FORMATS)}.")
            require_matplotlib()
        elif output is not None:
            check_conversion(_as_picture(Image.new("RGB", (1, 1))), format_for(self.format), None, output)

    def add(self, ended: Round, sheet: bool) -> list[Result]:
        """The round's results, with previews if there is to be a page. With `sheet`, it joins that too."""
        drawn = [(result, layer) for result, layer in ended.outcomes if layer is not None]
        failed = [result for result, layer in ended.outcomes if layer is None]
        if drawn and sheet and not self.plotted and (self.output or self.page):
            panels = [(method_label(result), caption(result), layer) for result, layer in drawn]
            self.on_sheet.append((ended.scene, panels))
        results = [result for result, _ in drawn]
        if drawn and self.page:
            shown = previews(ended.scene, [layer for _, layer in drawn], self.side)
            results = [replace(result, preview=each) for result, each in zip(results, shown, strict=True)]
        return results + failed

    def finish(self, results: Sequence[Result], taken: Taken) -> Figure | None:
        """Write the output, and return the picture for the page. That does without a plot if it must."""
        if self.on_sheet:
            sheet = contact_sheet(self.on_sheet)
            if self.output is not None:
                file_format = format_for(self.format)
                quality = _JPEG_QUALITY if self.format in ("jpg", "jpeg") else None
                _save(
                    self.output, encode_picture(_as_picture(sheet), file_format, quality, self.output), taken
                )
            return encoded(sheet) if self.page else None
        if self.output is not None:
            _save(self.output, Encoded(plot(results, self.format)), taken)
        if not self.page or not self.plotted:
            return None
        try:
            require_matplotlib()
        except InputError as error:
            log.warning("The page has no plot. %s", error)
            return None
        return Figure("image/png", plot(results), *PLOT_SIZE)


def _save(path: Path, picture: Encoded, taken: Taken) -> None:
    """A sheet is only for looking at, so what its format loses goes unsaid."""
    for notice in save_picture(path, replace(picture, notices=()), taken):
        log.warning("%s: %s", path, notice)


def _as_picture(image: Image.Image) -> Picture:
    return Picture("the contact sheet", "png", (plain_page(np.asarray(image), Metadata()),))
