"""Put a picture in place together with its sidecars, and remove those of the picture that it replaces."""

import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from graphfill._util.interrupts import deferred_after_check
from graphfill.errors import InputError
from graphfill.io.atomic import STREAM, deliver, is_pipe, replacing
from graphfill.io.picture import Beside, Encoded
from graphfill.io.sidecars import names
from graphfill.io.sidecars.carrying import copied

# The names of sidecars that are other files', as `sidecars.claims` finds them.
Taken = Collection[Path]


def save_picture(path: Path, encoded: Encoded, taken: Taken = ()) -> tuple[str, ...]:
    """Returns the notices."""
    if is_pipe(path):
        deliver(path, encoded.content)
        return encoded.notices
    with ExitStack() as unsaved:
        unsaved.enter_context(destination(path)).write(encoded.content)
        return (*encoded.notices, *put_in_place(path, unsaved.close, encoded.beside, taken))


def copy_picture(source: Path, path: Path, format: str, taken: Taken = ()) -> tuple[str, ...]:
    with ExitStack() as unsaved:
        with source.open("rb") as original:
            shutil.copyfileobj(original, unsaved.enter_context(destination(path)))
        return put_in_place(path, unsaved.close, copied(source, path, format), taken)


def put_in_place(path: Path, rename: Callable[[], object], beside: Beside, taken: Taken) -> tuple[str, ...]:
    """Call `rename` once the sidecars are written, so that no failure parts them. Returns the notices."""
    if is_pipe(path):
        rename()
        return ()
    # An old spelling in capitals is kept, or there would be two.
    files = {names.first_file(name) or name: each for name, each in _free(path, beside, taken).items()}
    stale, doubtful = _leftovers(path, files, taken)
    if (world := names.world_file(path)) in taken and names.world_names(path)[0] not in beside:
        # It is a namesake's, but GDAL reads it for any picture that has no place of its own.
        doubtful += [world] if world and names.is_for_a_map(world) else []
    with ExitStack() as unsaved:
        for name, content in files.items():
            if isinstance(content, Path) and content.resolve() == name.resolve():
                continue
            # Many grids may have their .prj as a link to one file.
            partial = unsaved.enter_context(replacing(name, follow_link=path.is_symlink()))
            if isinstance(content, Path):
                shutil.copyfile(content, partial)
            else:
                partial.write_bytes(content)
        with deferred_after_check():
            rename()
            unsaved.close()
            _remove(stale)
    removed = (
        f"Removed, as true only of the picture that was replaced: {', '.join(old.name for old in stale)}."
    )
    warnings = (
        f"{old.name} was already there, and may misplace it. Delete that if it is stale." for old in doubtful
    )
    return (*[removed] * bool(stale), *warnings)


def _free(path: Path, beside: Beside, taken: Taken) -> Beside:
    """The sidecars under names that are free. A header can also go after the picture's whole name."""
    files, (whole, usual) = dict(beside), names.header_names(path)
    if usual in files and (usual in taken or names.first_file(whole)):
        files[whole] = files.pop(usual)
    return {name: content for name, content in files.items() if name not in taken}


def _leftovers(path: Path, new: Collection[Path], taken: Taken) -> tuple[list[Path], list[Path]]:
    """The old sidecars that go, and those that may be wrong but must stay."""
    stale = [names.existing(path, ending) for ending in names.OF_PIXELS]
    if names.first_file(path.with_suffix(".hdr")) in new:
        # ENVI's statistics
        stale.append(names.first_file(path.with_suffix(".sta")))
    placing = [*names.world_names(path)] if path.suffix else []
    placing += names.projection_names(path) if names.reads_a_projection(path) else []
    own = [names.first_file(name) for name in placing if name not in taken]
    of_pixels, of_place = ([old for old in each if old and old not in new] for each in (stale, own))
    # With no picture to replace, the user may have put them there on purpose.
    return (of_pixels + of_place, []) if path.is_file() else (of_pixels, of_place)


def _remove(stale: list[Path]) -> None:
    for old in stale:
        try:
            old.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot remove {old}, which describes the picture that was replaced: {error.strerror}. "
                "Delete it."
            ) from error


@contextmanager
def destination(path: Path) -> Iterator[BinaryIO]:
    """A file in which to write a picture. It is put in place if the block succeeds."""
    if not is_pipe(path):
        with replacing(path) as partial, partial.open("wb") as stream:
            yield stream
        return
    # A pipe cannot seek back to a header.
    try:
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            if path == STREAM:
                while part := spool.read(1 << 24):
                    deliver(path, part)
            else:
                with path.open("wb") as device:
                    shutil.copyfileobj(spool, device)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name a file instead.") from error
