"""Turn a command line into the pictures to review, each with a job that marks and one that fills."""

from dataclasses import dataclass, replace
from pathlib import Path

from graphfill.errors import InputError, UsageError
from graphfill.execution.batch import prepared
from graphfill.execution.collisions import without_collisions
from graphfill.execution.folders import MASK, InputFile, PartnerFolder, is_folder
from graphfill.execution.plan import Request, gather, outputs_of
from graphfill.io.atomic import check_destination, is_pipe, real
from graphfill.io.formats import extension_of
from graphfill.masks.selection import Selection
from graphfill.pipeline.job import Job, Outputs, Settings
from graphfill.pipeline.notes import log


@dataclass(frozen=True)
class Subject:
    """A picture to review.

    Attributes
    ----------
    name
        Its path below the folder that the user named.
    search
        What `graphfill mask` would run. Its output is the mask that the page edits.
    fill
        What `graphfill fill --mask-dir` would run with that mask.
    has_output
        Whether the page writes the fill's output, which it does only under --out-dir.
    """

    name: str
    search: Job
    fill: Job
    has_output: bool

    @property
    def mask(self) -> Path:
        return self.search.outputs.image

    @property
    def mask_folder(self) -> Path:
        """What `fill` takes as --mask-dir."""
        return self.mask.parents[len(Path(self.name).parts) - 1]

    @property
    def is_marked(self) -> bool:
        """Whether the command line says what is missing."""
        selection = self.search.settings.selection
        return self.search.is_marked_by_file or selection.marks or selection.samples


def plan_review(request: Request, settings: Settings) -> list[Subject]:
    _check(request, settings)
    mask_dir = next(iter(request.mask_dir), None)
    # As a by-product's folder, the masks' may be absent, and is not looked in for pictures.
    gathered = gather(replace(request, mask_dir=(), save_mask=mask_dir), settings)
    masking, to_masks = replace(settings, command="mask"), replace(request, out_dir=mask_dir, format=None)
    own = settings.selection
    # The saved mask already holds all that the other options said.
    as_saved = Selection(layer=own.layer, mask_fit=own.mask_fit, skip_unreachable=own.skip_unreachable)
    filling = replace(settings, command="fill", selection=as_saved)
    earlier = _EarlierMasks(mask_dir, [picture for picture, _, _ in gathered])
    subjects: list[Subject] = []
    for picture, inputs, fault in gathered:
        mask = outputs_of(picture, to_masks, masking).image
        try:
            mask = earlier.of(picture, mask)
        except InputError as error:
            fault = fault or str(error)
        search = Job(inputs, Outputs(mask), masking, fault)
        fill = Job(
            replace(inputs, mask=(mask,), pixels=()), outputs_of(picture, request, filling), filling, fault
        )
        subjects.append(Subject(str(picture.relative), search, fill, request.out_dir is not None))
    _refuse_shared_masks(subjects)
    outputs = [
        replace(each.fill.outputs, save_mask=each.mask) if each.has_output else each.search.outputs
        for each in subjects
    ]
    outputs = without_collisions([each.search.files for each in subjects], outputs, is_batch=request.is_batch)
    for path in outputs[0].paths():
        check_destination(path)
    searches = prepared([each.search for each in subjects])
    return [
        replace(
            each, search=search, fill=replace(each.fill, outputs=replace(each.fill.outputs, taken=own.taken))
        )
        for each, search, own in zip(subjects, searches, outputs, strict=True)
    ]


def _check(request: Request, settings: Settings) -> None:
    if any(map(is_pipe, request.inputs)):
        raise UsageError("review reads a picture more than once, so it takes no pipe. Name files or folders.")
    if not request.is_batch and not request.inputs[0].exists():
        raise InputError(f"{request.inputs[0]} does not exist. Check the path.")
    if len(request.mask_dir) > 1:
        raise UsageError("review keeps its masks in one folder. Give --mask-dir once.")
    if (
        request.mask_dir
        and not request.mask
        and (settings.selection.invert or settings.selection.has_mask_rule)
        and not settings.selection.names_own_mask
    ):
        raise UsageError(
            "In review's --mask-dir, white is always filled. Convert other masks first, "
            "with `graphfill mask INPUT --mask-dir OLD --out-dir NEW` and these options."
        )
    if request.out_dir is not None and real(request.out_dir) in map(real, request.mask_dir):
        raise UsageError(
            "A restored file would be taken for a mask. Give --mask-dir and --out-dir a folder each."
        )
    if request.out_dir is None and (request.format or settings.quality or settings.dtype):
        raise UsageError("--format, --quality and --dtype are for the restored files. Add --out-dir.")
    if settings.selection.learns_from_batch:
        log.warning("A mask cannot un-blend an overlay, so all of it is filled. `fill --find overlay` can.")


def _refuse_shared_masks(subjects: list[Subject]) -> None:
    owners: dict[Path, Subject] = {}
    for each in subjects:
        if (first := owners.setdefault(real(each.mask), each)) is not each:
            raise InputError(
                f"{first.search.files.name} and {each.search.files.name} would share the mask {each.mask}. "
                "Rename one, or review them apart, each with its own --mask-dir."
            )


class _EarlierMasks:
    """The masks that `fill --mask-dir` would take. A second one beside them would be ambiguous."""

    def __init__(self, folder: Path | None, pictures: list[InputFile]) -> None:
        own = {real(picture.path) for picture in pictures}
        self._folder = PartnerFolder(folder, "mask", own, MASK) if folder and is_folder(folder) else None

    def of(self, picture: InputFile, usual: Path) -> Path:
        found = self._folder.find(picture) if self._folder else None
        # The mask of a namesake in another folder is not this picture's to edit.
        if found is None or found.parent != usual.parent:
            return usual
        if extension_of(found).lower() != ".png":
            raise InputError(
                f"{picture.path} has the mask {found}, but the page saves PNG. Convert it to {usual}."
            )
        return found
