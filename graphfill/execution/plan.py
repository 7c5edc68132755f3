"""Turn the paths of a command line into jobs."""

import os
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from graphfill.errors import GraphfillError, InputError, UsageError
from graphfill.execution.collisions import without_collisions
from graphfill.execution.folders import FILLED, MASK, InputFile, PartnerFolder, is_folder, pictures_in
from graphfill.inpainting.options import flag
from graphfill.io.atomic import STREAM, check_destination, real
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import (
    EXTENSIONS,
    declared_size,
    default_extension,
    extension_of,
    format_by_name,
    format_for,
    read_picture,
    row_by_name,
    stem_of,
)
from graphfill.pipeline.job import Inputs, Job, Outputs, Settings, paths_in

_BY_PRODUCTS = {
    "save_mask": MASK,
    "save_damaged": "_damaged",
    "save_error": "_error",
    "render": "_foveal",
    "preview": "_preview",
}
_BY_FOLDER = ("reference", "guide", "ignore", "from_")


@dataclass(frozen=True)
class Request:
    """The paths that the user gave, named as their flags are."""

    inputs: tuple[Path, ...]
    recursive: bool = False
    mask: tuple[Path, ...] = ()
    mask_dir: tuple[Path, ...] = ()
    pixels: tuple[Path, ...] = ()
    ignore: tuple[Path, ...] = ()
    guide: Path | None = None
    reference: Path | None = None
    from_: Path | None = None
    output: Path | None = None
    out_dir: Path | None = None
    format: str | None = None
    report: Path | None = None
    save_mask: Path | None = None
    save_damaged: Path | None = None
    save_error: Path | None = None
    render: Path | None = None
    preview: Path | None = None

    @property
    def is_batch(self) -> bool:
        return len(self.inputs) > 1 or is_folder(self.inputs[0])


def plan(request: Request, settings: Settings) -> list[Job]:
    _check_outputs(request)
    row = None if request.is_batch else row_by_name(request.inputs[0])
    if settings.options.topology.dated and row and row.bare_array and settings.channel_axis is None:
        # A bare array has its dates first, and they are held as channels.
        settings = replace(settings, channel_axis=0)
    pictures, inputs, faults = zip(*gather(request, settings), strict=True)
    outputs = [outputs_of(picture, request, settings) for picture in pictures]
    outputs = without_collisions(inputs, outputs, request.report, request.output, request.is_batch)
    jobs = [Job(own, each, settings, fault) for own, each, fault in zip(inputs, outputs, faults, strict=True)]
    if request.out_dir is not None and not jobs[0].outputs.image.is_dir():
        check_destination(jobs[0].outputs.image)
    return jobs


def gather(request: Request, settings: Settings) -> list[tuple[InputFile, Inputs, str | None]]:
    """Each picture with the files that go with it, or with the reason why they cannot be found."""
    _check_inputs(request, settings)
    pictures = _pictures(request, settings)
    own = {real(picture.path) for picture in pictures}
    folders = {
        (role, path): PartnerFolder(path, "source" if role == "from_" else role, own)
        for role, path in _partners(request)
        if role in _BY_FOLDER and path.is_dir()
    }
    folders |= {("mask", path): PartnerFolder(path, "mask", own, MASK) for path in request.mask_dir}
    gathered = []
    for picture in pictures:
        inputs, fault = _inputs_of(picture, request, settings, folders)
        if settings.command != "score" and _looks_like_an_output(picture.path, request):
            fault = f"{picture.path} does not exist. If it is meant for the result, put -o before it."
        gathered.append((picture, inputs, fault))
    for folder in folders.values():
        folder.warn_of_strays()
    return gathered


def _inputs_of(
    picture: InputFile, request: Request, settings: Settings, folders: dict[tuple[str, Path], PartnerFolder]
) -> tuple[Inputs, str | None]:
    """The files that were found, and why the first that was not is needed."""
    inputs, fault = Inputs(picture.path), None
    for role, given in (*_partners(request), *(("mask", path) for path in request.mask_dir)):
        path: Path | None = given
        if folder := folders.get((role, given)):
            try:
                path = folder.extra(picture) if _is_extra(role, request, settings) else folder.of(picture)
            except InputError as error:
                path, fault = None, fault or str(error)
        if path is not None:
            earlier = getattr(inputs, role)
            chosen: dict[str, Any] = {role: (*earlier, path) if isinstance(earlier, tuple) else path}
            inputs = replace(inputs, **chosen)
    return inputs, fault


def _is_extra(role: str, request: Request, settings: Settings) -> bool:
    """Whether a folder may have a file for only some pictures, since the rest make sense without one."""
    selection = settings.selection
    if role == "ignore":
        return not (selection.ignore_layer or selection.invert_ignore)
    is_marked = bool(selection.marks or selection.nodata or request.pixels) and settings.command != "score"
    return role == "mask" and is_marked and not (selection.names_own_mask or selection.invert)


def _partners(request: Request) -> list[tuple[str, Path]]:
    """Each file or folder that goes with the pictures, after its role."""
    named = ((item.name, getattr(request, item.name)) for item in fields(Inputs) if item.name != "image")
    return [(role, path) for role, given in named for path in dict.fromkeys(paths_in(given))]


def _looks_like_an_output(path: Path, request: Request) -> bool:
    return request.inputs[1:] == (path,) and request.out_dir is None and not os.path.lexists(path)


def _check_inputs(request: Request, settings: Settings) -> None:
    selection = settings.selection
    if request.mask and request.mask_dir:
        raise UsageError("--mask and --mask-dir conflict. Choose one.")
    has_mask = request.mask or request.mask_dir or selection.names_own_mask
    for name in ("invert", "mask_threshold", "mask_values", "mask_bits", "mask_fit"):
        value = getattr(selection, name)
        if (
            value is not None
            and value is not False
            and not (has_mask or (name == "mask_fit" and request.ignore))
        ):
            way_out = (
                "--find infrared needs none, so leave it out."
                if selection.finds_infrared
                else "Add --mask, --mask-dir or --mask-layer."
            )
            raise UsageError(f"{flag(name)} says how to read a mask. {way_out}")
    if selection.invert_ignore and not (request.ignore or selection.ignore_layer):
        raise UsageError("--invert-ignore says how to read what is ignored. Add --ignore or --ignore-layer.")
    if settings.options.topology.dated and request.from_:
        raise UsageError("--graph series borrows from its own dates. Leave out --from, or the graph.")
    if settings.options.oracle and request.reference is None and not selection.samples:
        raise UsageError("--oracle needs the intact picture: give --reference, or use a sampling rule.")
    if STREAM in request.inputs and (len(request.inputs) > 1 or request.mask_dir):
        raise UsageError(
            "Standard input is one picture with no name. Give it alone, with --mask for its mask."
        )
    for role, path in _partners(request):
        if path == STREAM:
            raise UsageError(f"{flag(role)} needs a file; only the picture can come from standard input.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path given to {flag(role)}.")
        if role == "mask" and path.is_dir():
            raise UsageError(f"{path} is a folder. For a mask a picture, use --mask-dir.")


def _check_outputs(request: Request) -> None:
    if request.output is not None and request.out_dir is not None:
        raise UsageError("-o and --out-dir conflict. Choose one.")
    if request.output is not None and request.is_batch:
        raise UsageError("-o names one file. For several pictures or a folder, use --out-dir.")
    if STREAM in request.inputs and request.out_dir is not None:
        raise UsageError("Standard input has no name to keep in --out-dir. Use -o.")
    if request.report == STREAM == (request.output or request.inputs[0]):
        raise UsageError("The picture and --report cannot both go to standard output. Name a file for one.")
    for name in _BY_PRODUCTS:
        path = getattr(request, name)
        if path is not None and not request.is_batch:
            row = FORMATS[format_for(path.name)]
            if name == "save_error" and not row.holds_floats:
                raise UsageError(
                    f"--save-error {path}: {row.title} cannot hold floating point. Name a .tif, .nc or .npy."
                )
        elif path is not None and format_by_name(path):
            raise UsageError(f"In a batch, {flag(name)} takes a folder, to hold a file for each picture.")


def _pictures(request: Request, settings: Settings) -> list[InputFile]:
    others = (*(path for _, path in _partners(request)), *request.mask_dir, request.out_dir)
    by_products = (getattr(request, name) for name in _BY_PRODUCTS)
    passed_over = {real(path) for path in (*others, *by_products) if path is not None}
    endings = (MASK,) if settings.command == "score" else (FILLED, MASK)
    found: dict[Path, InputFile] = {}
    for path in request.inputs:
        each = (
            pictures_in(path, request.recursive, passed_over, endings)
            if is_folder(path)
            else [InputFile(path, Path(path.name))]
        )
        for picture in each:
            found.setdefault(real(picture.path.parent) / picture.path.name, picture)
    selection = settings.selection
    # A mask may be a channel of the picture itself, as with a film scan's infrared.
    for mask in () if selection.names_own_mask or selection.has_mask_rule else request.mask:
        # A shell's *.png takes in the mask too.
        found.pop(real(mask.parent) / mask.name, None)
        if not found:
            raise InputError(
                f"{mask} cannot be its own mask. Name the picture, or give --mask-layer or --mask-channel."
            )
    return list(found.values())


def outputs_of(picture: InputFile, request: Request, settings: Settings) -> Outputs:
    file_format = None if request.format is None else format_for(request.format)
    image = request.output or (STREAM if picture.path == STREAM else None)
    if image is not None:
        file_format = named_format(image, file_format)
    elif settings.command == "mask":
        name = stem_of(picture.path) + MASK + _extension(request.format, file_format or "png")
        image = (
            request.out_dir / picture.relative.with_name(name)
            if request.out_dir
            else picture.path.with_name(name)
        )
        # With --preview alone, no mask is kept.
        image = Path(os.devnull) if request.preview and not request.out_dir else image
    else:
        if file_format is None and settings.selection.samples and _is_lossy(picture.path, settings):
            file_format = "tiff" if _is_cmyk_jpeg(picture.path) else "png"
        if file_format is None and (own := row_by_name(picture.path)):
            file_format = own.written_as
        suffix = _extension(request.format, file_format) if file_format else extension_of(picture.path)
        if request.out_dir is None:
            image = picture.path.with_name(stem_of(picture.path) + FILLED + suffix)
        else:
            image = request.out_dir / picture.relative.with_name(stem_of(picture.path) + suffix)
    by_products = {name: getattr(request, name) for name in _BY_PRODUCTS}
    for name, folder in by_products.items():
        if folder is not None and request.is_batch:
            by_products[name] = folder / picture.relative.with_name(
                stem_of(picture.path) + _BY_PRODUCTS[name] + _by_product_extension(name, image)
            )
    return Outputs(image, file_format, **by_products)


def _by_product_extension(name: str, image: Path) -> str:
    """In a batch, the restored picture's own, where that suits the by-product."""
    own = row_by_name(image)
    if name == "save_error":
        return extension_of(image) if own and own.holds_floats else ".tif"
    return extension_of(image) if own and name not in ("save_mask", "preview") else ".png"


def named_format(path: Path, file_format: str | None) -> str | None:
    """The format for an output that the user named. With no extension and no --format, it is None."""
    by_name = format_by_name(path)
    if by_name and file_format and by_name != file_format:
        raise UsageError(f"--format {file_format} conflicts with the name {path}. Leave out --format.")
    if extension_of(path) and not by_name and not file_format:
        raise UsageError(
            f"{path} has no picture's extension. Use one of {', '.join(sorted(EXTENSIONS))}, or add --format."
        )
    return by_name or file_format


def _extension(as_typed: str | None, file_format: str) -> str:
    typed = "." + (as_typed or "").lower().lstrip(".")
    return typed if typed in EXTENSIONS else default_extension(file_format)


def _is_lossy(path: Path, settings: Settings) -> bool:
    """An experiment's PSNR should measure the fill, not a second compression."""
    with suppress(GraphfillError):
        if (row := row_by_name(path)) and row.has_quality:
            return row.always_lossy or read_picture(path, str(path), settings.max_pixels).lossy
    return False


def _is_cmyk_jpeg(path: Path) -> bool:
    _, bands = declared_size(path) or (0, 0)
    return bands == 4
