"""One file-to-file job, as plain values that can be sent to another process, and its record in a report."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from graphfill.errors import InputError
from graphfill.inpainting import methods
from graphfill.inpainting.options import PAPER_BETA, FillOptions, flag
from graphfill.io.atomic import STREAM, as_operand, check_destination, is_file, real
from graphfill.io.catalogue import DEFAULT_MAX_PIXELS
from graphfill.masks.selection import Colour, Level, Rectangle, Selection, Sensitivity, Span
from graphfill.report.result import Result

_NOT_FLAGS = {
    "with_confidence",
    "image",
    "command",
    "selection",
    "options",
    "skip_existing",
    "preview_side",
    "reported",
}
# Reports give one of these as itself, and only several as a list.
_ONE_OR_SEVERAL = ("mask", "pixels", "ignore", "value")


@dataclass(frozen=True)
class Inputs:
    """The files that state a problem. The other fields are named as their flags are."""

    image: Path
    mask: tuple[Path, ...] = ()
    pixels: tuple[Path, ...] = ()
    ignore: tuple[Path, ...] = ()
    guide: Path | None = None
    reference: Path | None = None
    from_: Path | None = None

    @property
    def name(self) -> str:
        return "standard input" if self.image == STREAM else str(self.image)

    def paths(self) -> list[Path]:
        return [
            path for item in fields(self) for path in paths_in(getattr(self, item.name)) if path != STREAM
        ]


@dataclass(frozen=True)
class Outputs:
    """The files to write. `format` is the restored picture's, or None for the input's own.

    `taken` has, for each, the names of sidecars that are other files'.
    """

    image: Path
    format: str | None = None
    save_mask: Path | None = None
    save_damaged: Path | None = None
    render: Path | None = None
    preview: Path | None = None
    save_error: Path | None = None
    taken: Mapping[Path, frozenset[Path]] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return "standard output" if self.image == STREAM else str(self.image)

    def paths(self) -> list[Path]:
        named = (self.image, self.save_mask, self.save_damaged, self.save_error, self.render, self.preview)
        return [path for path in named if path is not None and path != STREAM]

    def taken_from(self, path: Path) -> frozenset[Path]:
        return self.taken.get(path, frozenset())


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
    dtype: str | None = None
    skip_existing: bool = False
    estimate: bool = False
    # Set when an HTML page is to show the pictures.
    preview_side: int | None = None
    # Set when there is to be a report, which has the figures that cost time.
    reported: bool = False
    # Set when `--graph lattice` is named, and is not merely the default.
    dates_apart: bool | None = None


@dataclass(frozen=True)
class Job:
    """`fault` says why the job cannot run, where planning already knows; the rest of its batch goes on.

    `learned` is what each detector that needs it has learned from the batch. `date` is set if the file is one
    of a folder of dates: its index there, and the folder's `Timeline` once that is known.
    """

    files: Inputs
    outputs: Outputs
    settings: Settings
    fault: str | None = None
    learned: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    date: tuple[int, Any] | None = field(default=None, compare=False, repr=False)

    def check(self) -> None:
        """Raise before any work if planning found a fault, or an output could not be written."""
        if self.fault:
            raise InputError(self.fault)
        for path in self.outputs.paths():
            check_destination(path)

    @property
    def is_skipped(self) -> bool:
        return self.settings.skip_existing and is_file(self.outputs.image)

    @property
    def is_volume(self) -> bool:
        topology = self.settings.options.topology
        return topology.dimensions > 2 and not topology.dated

    @property
    def joins_dates(self) -> bool:
        """Whether the dates of a series are filled together: by request, or as `auto`'s choice."""
        is_open = not (self.settings.dates_apart or self.files.guide or self.files.from_)
        return self.options.topology.dated or (is_open and methods.suits_series(self.options))

    @property
    def own_masks(self) -> dict[str, tuple[str, ...]]:
        """The picture's own layers that say what to fill or to ignore, under the option that names them."""
        selection = self.settings.selection
        return {
            "--mask-layer": selection.mask_layer if self.is_own_mask else (),
            "--ignore-layer": () if self.files.ignore else selection.ignore_layer,
        }

    @property
    def is_own_mask(self) -> bool:
        """Whether a layer or a channel of the picture itself is its mask."""
        masks = [real(path) for path in self.files.mask]
        return self.settings.selection.names_own_mask and (not masks or real(self.files.image) in masks)

    @property
    def is_marked_by_file(self) -> bool:
        return bool(self.files.mask or self.files.pixels or self.is_own_mask)

    @property
    def is_only_searched(self) -> bool:
        """Whether `--find` alone says what is damaged."""
        selection = self.settings.selection
        return bool(selection.find) and not (self.is_marked_by_file or selection.states_damage)

    @cached_property
    def options(self) -> FillOptions:
        optimising = self.settings.selection.optimising
        return methods.resolve(self.settings.options, self.files.guide is not None, optimising)


def paths_in(given: Path | tuple[Path, ...] | None) -> tuple[Path, ...]:
    return given if isinstance(given, tuple) else () if given is None else (given,)


def outline(job: Job) -> Result:
    """What is known of a result before its job runs."""
    settings, selection = recorded_settings(job.files, job.settings), job.settings.selection
    settings |= {"format": job.outputs.format} if job.outputs.format else {}

    def rule(name: str) -> str:
        """With its setting, unless that is the `fraction`, or a list."""
        return flag(name)[2:] + (f" {settings[name]}" if name in ("low_gradient", "keep") else "")

    return Result(
        input=str(job.files.image),
        output=str(job.outputs.image),
        oracle=job.settings.options.oracle,
        fraction=selection.random if selection.optimal is None else selection.optimal,
        rule=" + ".join(map(rule, selection.rules + ["circle"] * bool(selection.circle))) or None,
        tonal=selection.tonal,
        **_lattice_of(job),
        settings=settings,
        command=command_line(job.settings.command, job.files.image, settings, job.outputs.image),
    )


def _lattice_of(job: Job) -> dict[str, Any]:
    """The lattice's settings with their defaults, if the method takes them."""
    options = job.options
    if "weights" not in methods.METHODS[options.method].honours:
        return {}
    has_beta = options.paper_weights or options.oracle
    return {
        "beta": PAPER_BETA if options.beta is None and has_beta else options.beta,
        "connectivity": options.connectivity or next(iter(options.topology.connectivities), None),
        "weights": "anisotropic" if has_beta or job.files.guide else "isotropic",
    }


def failure(job: Job, message: str, exit_code: int = InputError.exit_code) -> Result:
    return outline(job).failed(message, exit_code)


def recorded_settings(inputs: Inputs, settings: Settings) -> dict[str, object]:
    """Every setting that has a value, as plain JSON, under its flag's name with underscores."""
    groups = (inputs, settings.selection, settings.options, settings)
    named = {item.name.rstrip("_"): getattr(group, item.name) for group in groups for item in fields(group)}
    # `render` only says how to draw a by-product.
    unrecorded = _NOT_FLAGS | {"render"}
    named |= {name: named[name][0] for name in _ONE_OR_SEVERAL if len(named[name]) == 1}
    given = {
        name: value
        for name, value in named.items()
        if value is not None and (value != () or name == "circle")
    }
    return {name: _plain(value) for name, value in given.items() if name not in unrecorded}


def command_line(command: str, image: Path, settings: dict[str, object], output: Path | None) -> str:
    """The shell command for these settings. Defaults are left out."""
    defaults = recorded_settings(Inputs(image), Settings())
    if command == "smooth":
        defaults |= {"method": "laplace", "oracle": settings["oracle"]}
    words = ["graphfill", command, as_operand(image)]
    for name, value in settings.items():
        if name not in defaults or value != defaults[name]:
            words += _spelled(name, value)
    return shlex.join(words if output is None else [*words, "-o", as_operand(output)])


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Path | Level | Colour | Rectangle | Sensitivity | Span) else value


def _spelled(name: str, value: object) -> list[str]:
    if name == "dates_apart":
        return ["--graph", "lattice"]
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if isinstance(value, list) and all(isinstance(each, list | str) for each in value):
        return [word for each in value for word in _spelled(name, each)]
    parts = value if isinstance(value, list) else [value]
    return [
        flag(name),
        ",".join(
            str(part).removesuffix(".0") if isinstance(part, float) else "" if part is None else str(part)
            for part in parts
        ),
    ]
