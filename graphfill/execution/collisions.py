"""Look over all that a run will write, sidecars too, before it writes anything."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from graphfill.errors import InputError, UsageError
from graphfill.io.atomic import STREAM, real
from graphfill.io.formats import sources_of
from graphfill.io.sidecars import names
from graphfill.io.sidecars.claims import Claims, Target
from graphfill.pipeline.job import Inputs, Outputs


def without_collisions(
    inputs: Sequence[Inputs],
    outputs: Sequence[Outputs],
    report: Path | None = None,
    replaceable: Path | None = None,
    is_batch: bool = False,
) -> list[Outputs]:
    """The outputs, each told which names of sidecars are other files'.

    No file is written twice, and none that is read is replaced, unless it is `replaceable`.
    """
    by_job = [_targets(own, each) for own, each in zip(inputs, outputs, strict=False)]
    pictures = [target for each in by_job for target in each]
    named = {real(path): path for each in inputs for path in each.paths()}
    targets = pictures if report is None or report == STREAM else [*pictures, Target(report)]
    read = _read(named, with_sidecars=any(names.has_ending(target.path) for target in targets))
    written: dict[Path, Target] = {}
    for target in targets:
        place = real(target.path)
        if place in written and not place.is_char_device():
            raise _shared(written[place], target, is_batch)
        if place in read and target.path is not replaceable:
            raise InputError(f"Writing {target.path} would replace {read[place]}. Choose another place.")
        written[place] = target
    claims = Claims(pictures, written.keys() | named.keys())
    taken = ({target.path: claims.taken(target) for target in each} for each in by_job)
    return [replace(each, taken=own) for each, own in zip(outputs, taken, strict=True)]


def _read(named: dict[Path, Path], with_sidecars: bool) -> dict[Path, str]:
    """Every file that is read, by its real path, with a phrase for it."""
    parts = {
        real(part): f"{part}, a part of the input {path}"
        for path in named.values()
        for part in (*sources_of(path), *(names.all_files(path) if with_sidecars else ()))
    }
    return parts | {place: f"the input {path}" for place, path in named.items()}


def _targets(inputs: Inputs, outputs: Outputs) -> list[Target]:
    return [
        Target(path, inputs.image, outputs.format if path is outputs.image else None)
        for path in outputs.paths()
    ]


def _shared(first: Target, second: Target, is_batch: bool) -> InputError | UsageError:
    if not is_batch:
        return UsageError(f"{second.path} is named for two outputs. Give each its own name.")
    return InputError(
        f"{first.source} and {second.source or '--report'} would both be written to {second.path}. "
        "Rename one, or run them apart, into different folders."
    )
