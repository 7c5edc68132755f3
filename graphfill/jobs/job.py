"""One file-to-file job, as plain values that can be sent to another process."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from graphfill.inpainting.options import FillOptions
from graphfill.io.atomic import STREAM
from graphfill.io.catalogue import DEFAULT_MAX_PIXELS
from graphfill.masks.selection import Selection


@dataclass(frozen=True)
class Sources:
    """The files that state a problem. The other fields are named as their flags are."""

    image: Path
    mask: Path | None = None
    pixels: Path | None = None
    ignore: Path | None = None
    guide: Path | None = None
    reference: Path | None = None

    @property
    def name(self) -> str:
        return "standard input" if self.image == STREAM else str(self.image)

    def paths(self) -> list[Path]:
        return [path for item in fields(self) if (path := getattr(self, item.name)) not in (None, STREAM)]


@dataclass(frozen=True)
class Outputs:
    """The files to write. `format` is the restored picture's, or None for the input's own."""

    image: Path
    format: str | None = None
    save_mask: Path | None = None
    save_damaged: Path | None = None
    render: Path | None = None

    @property
    def name(self) -> str:
        return "standard output" if self.image == STREAM else str(self.image)

    def paths(self) -> list[Path]:
        named = (self.image, self.save_mask, self.save_damaged, self.render)
        return [path for path in named if path is not None and path != STREAM]


@dataclass(frozen=True)
class Settings:
    """What all the jobs of a batch share. `options` are as the user gave them, not yet resolved."""

    command: str = "fill"
    selection: Selection = field(default_factory=Selection)
    options: FillOptions = field(default_factory=FillOptions)
    channel_axis: int | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    max_memory: int | None = None
    windows: bool | None = None
    peak: float | None = None
    quality: int | None = None
    skip_existing: bool = False
    estimate: bool = False
    # Set when an HTML page is to show the pictures.
    preview_side: int | None = None


@dataclass(frozen=True)
class Job:
    """`fault` says why the job cannot run, where planning already knows; the rest of its batch goes on."""

    sources: Sources
    outputs: Outputs
    settings: Settings
    fault: str | None = None
