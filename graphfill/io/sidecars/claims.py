"""Which of its sidecars' names an output may not use.

A header, a .prj or a world file replaces its picture's extension, so namesakes such as a.asc and a.shp would
share one. An output leaves alone any that another file reads, whether it is on disk or yet to be written.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from graphfill.errors import GraphfillError, InputError
from graphfill.io.atomic import real
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.formats import format_by_name, read_picture, row_by_name, sniff_file
from graphfill.io.sidecars import names

_WAY_OUT = "Give the output another name, or another folder."


class Target(NamedTuple):
    """A file to be written from `source`. With no `format`, its extension or its source tells."""

    path: Path
    source: Path | None = None
    format: str | None = None

    @property
    def row(self) -> Format | None:
        format = self.format or format_by_name(self.path) or self._source_format
        return FORMATS[format] if format else None

    @property
    def is_like_source(self) -> bool:
        return self._source_format is not None and self.row is FORMATS[self._source_format]

    @property
    def _source_format(self) -> str | None:
        return sniff_file(self.source) if self.source else None


class Claims:
    """The outputs of one run, among the files in their folders. `named` are all its files, by real path."""

    def __init__(self, targets: Iterable[Target], named: Collection[Path] = ()) -> None:
        self._named = {(path.parent, path.name) for path in named if names.has_ending(path)}
        self._planned: dict[tuple[Path, str], list[Target]] = defaultdict(list)
        self._listings: dict[Path, dict[str, list[str]]] = {}
        for target in targets:
            self._planned[real(target.path.parent), target.path.stem.casefold()].append(target)

    def taken(self, target: Target) -> frozenset[Path]:
        """The names that the target must neither write nor remove. It is refused if it needs one."""
        path, folder, stem = target.path, real(target.path.parent), target.path.stem.casefold()
        planned = [each for each in self._planned[folder, stem] if each.path.name != path.name]
        written = {each.path.name for each in (target, *planned)}
        there = [path.with_name(name) for name in self._listing(folder).get(stem, ()) if name not in written]
        taken = {path.with_suffix(".hdr")} if _is_header_taken(target, planned, there) else set()
        for kind in (_PROJECTION, _WORLD) if planned or there else ():
            taken.update(_taken(kind, target, planned, there))
        if self._named:
            self._require_unnamed(target, taken)
        return frozenset(taken)

    def _require_unnamed(self, target: Target, taken: Collection[Path]) -> None:
        """None of the run's other files may have a name that writing the target writes or removes."""
        path, row = target.path, target.row
        # Replacing a picture on purpose replaces its sidecars, even if one is also named as its mask.
        if names.is_in_place(target.source, path):
            return
        own = [Path(f"{path}{ending}") for ending in names.OF_PIXELS]
        own += [*names.world_names(path), *names.projection_names(path)]
        own += names.header_names(path) if row and row.has_header else []
        for name in own:
            if name != path and name not in taken and (real(path.parent), name.name) in self._named:
                raise InputError(f"{name} would be taken for a sidecar of {path}. Give one another name.")

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        """The files' names under each stem. GDAL ignores its case, as many file systems do."""
        if folder not in self._listings:
            by_stem = self._listings[folder] = defaultdict(list)
            with suppress(OSError):
                for file in (Path(entry) for entry in os.scandir(folder) if not entry.is_dir()):
                    # The header of a.img.bsq would be a.img's too.
                    for stem in {file.stem, file.name}:
                        by_stem[stem.casefold()].append(file.name)
        return self._listings[folder]


def _is_header_taken(target: Target, planned: list[Target], there: list[Path]) -> bool:
    if any(each.row and each.row.has_header for each in planned):
        return True
    header = next((file for file in there if file.suffix.lower() == ".hdr"), None)
    others = [file for file in there if file != header]
    if header is None:
        # A new one would be taken for that of any raw file that has none.
        return any(_is_raw(file) and not names.existing(file, ".hdr") for file in others)
    if not names.is_envi_header(header):
        return True
    if not target.path.is_file():
        return bool(others)
    # Raw samples can have any extension, but one header describes only files of one size.
    size = target.path.stat().st_size
    alike = (file for file in others if _is_raw(file) or (file.is_file() and file.stat().st_size == size))
    return any(names.header_file(file) == header for file in alike)


def _is_raw(path: Path) -> bool:
    return (row := row_by_name(path)) is not None and row.has_header


class _Placing(NamedTuple):
    """A kind of sidecar that says where its picture lies, and has no other name to fall back on."""

    names: Callable[[Path], list[Path]]
    file: Callable[[Path | None], Path | None]
    is_read_by: Callable[[Path], bool]
    is_required_by: Callable[[Format], bool]

    def is_needed_by(self, target: Target) -> bool:
        """In another format than its source's, a picture is placed by its .aux.xml."""
        is_required = target.row is not None and self.is_required_by(target.row)
        return is_required or (self.file(target.source) is not None and target.is_like_source)


def _is_picture(path: Path) -> bool:
    return format_by_name(path) is not None


_PROJECTION = _Placing(
    names.projection_names, names.projection_file, names.reads_a_projection, lambda row: row.has_projection
)
_WORLD = _Placing(names.world_names, names.world_file, _is_picture, lambda row: False)


def _taken(kind: _Placing, target: Target, planned: list[Target], there: list[Path]) -> Iterator[Path]:
    for name in (own := kind.names(target.path)):
        is_needed, old = name == own[0] and kind.is_needed_by(target), names.first_file(name)
        if not names.is_for_a_map(old):
            if is_needed and not _agrees(kind, target, old):
                raise InputError(
                    f"{target.path} needs the name {name}, which another program's file has. {_WAY_OUT}"
                )
            yield name
        # Each other reader of this name, with the file that holds what it must read.
        readers = {file: old for file in there if kind.is_read_by(file)}
        writers = {each.path: kind.file(each.source) for each in planned if kind.is_needed_by(each)}
        for other, holder in (readers | writers).items():
            if name.suffix.lower() not in (each.suffix.lower() for each in kind.names(other)):
                continue
            has_one_source = any((each.path, each.source) == (other, target.source) for each in planned)
            if is_needed and not (has_one_source or _agrees(kind, target, holder)):
                raise InputError(
                    f"{target.path} and {other} would share {name}, which cannot suit both. {_WAY_OUT}"
                )
            # Outputs that agree all write it, in case one of them fails.
            if other in readers or not is_needed:
                yield name


def _agrees(kind: _Placing, target: Target, holder: Path | None) -> bool:
    """Whether `holder` says what the target would have its own sidecar say."""
    source, said = target.source, names.text(holder).strip()
    if target.is_like_source and (own := kind.file(source)) and names.text(own).strip() == said:
        return True
    if kind is not _PROJECTION or source is None or not source.is_file():
        return False
    from graphfill.io import systems

    with suppress(GraphfillError):
        place = read_picture(source, str(source)).pages[0].georeference
        if place is None or not place.has_system:
            return not said
        if not said:
            return False
        return systems.same_system(place, systems.declared(place.transform, said) or place)
    return False
