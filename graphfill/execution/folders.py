"""Find the pictures in folders, and each picture's mask, guide or reference in another."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

from graphfill._util.text import listed
from graphfill.errors import InputError
from graphfill.io.atomic import STREAM, real
from graphfill.io.formats import EXTENSIONS, extension_of, foreign_by_name, row_by_name, sniff_file, stem_of
from graphfill.io.sidecars.names import header_file
from graphfill.pipeline.notes import log

FILLED, MASK = "_filled", "_mask"
_MOST_LISTED, _START_BYTES = 8, 1024
_WEB_PAGE = re.compile(rb"\s*<(!doctype )?html", re.IGNORECASE)
# As other programs name masks, such as LaMa's a_mask001.
_MASK_ENDING = re.compile(r"[-_. ]mask[-_]?\d*$")
# A word that says what a file is, as in cones_colour. A number says which it is, and must match.
_LAST_WORD = re.compile(r"[-_. ][^\W\d_]+$")


@dataclass(frozen=True)
class InputFile:
    """A picture, and its path below the folder that the user named."""

    path: Path
    relative: Path


def pictures_in(
    folder: Path, recursive: bool, passed_over: Collection[Path], endings: tuple[str, ...]
) -> list[InputFile]:
    """The pictures in order of name, less stems with `endings`, and the resolved paths `passed_over`."""
    paths = list(_walk(folder, recursive, passed_over))
    # Telling a picture may open its file, so each is asked once.
    pictures = set(filter(_is_picture, paths))
    stems = {(path.parent, _folded(stem_of(path))) for path in pictures}
    reasons = [_reason_to_pass(path, path in pictures, endings, stems) for path in paths]
    unread = Counter(filter(None, (foreign_by_name(path.name) for path in paths if not is_folder(path))))
    advice = [
        f"Its {row.title} files ({count}) are not read. {row.way_out}." for row, count in unread.items()
    ]
    for path in paths:
        # With no header, a .dat is too common to name.
        if path not in pictures and (row := row_by_name(path)) and not row.has_header:
            advice.append(f"{path.name} is passed over, since it is not of the format {row.title}.")
    found = [
        InputFile(path, path.relative_to(folder)) for path, why in zip(paths, reasons, strict=True) if not why
    ]
    if found:
        if counts := Counter(filter(None, reasons)):
            counted = ", ".join(f"{reason} ({count})" for reason, count in counts.most_common(_MOST_LISTED))
            log.info("%s: Passed over %s.", folder, counted)
        for line in advice:
            log.info("%s: %s", folder, line)
        return found
    deeper = "" if recursive else " Add --recursive to look in its subfolders."
    if advice:
        raise InputError(f"{folder} holds no pictures that graphfill reads. {' '.join(advice)}{deeper}")
    raise InputError(
        f"{folder} holds no pictures. Looked for {', '.join(sorted(EXTENSIONS))}, other than hidden files "
        f"and {' and '.join(f'*{ending}.*' for ending in endings)}.{deeper}"
    )


def _walk(folder: Path, recursive: bool, passed_over: Collection[Path]) -> Iterator[Path]:
    for path in _entries(folder):
        if real(path) in passed_over:
            continue
        # A link may lead back to a folder above.
        if recursive and is_folder(path) and not path.is_symlink():
            yield from _walk(path, recursive, passed_over)
        else:
            yield path


def _reason_to_pass(
    path: Path, is_picture: bool, endings: tuple[str, ...], stems: set[tuple[Path, str]]
) -> str | None:
    if is_folder(path):
        return "linked folders" if path.is_symlink() else "subfolders, for lack of --recursive"
    if not is_picture:
        return f"*{extension_of(path).lower()}" if extension_of(path) else "files with no extension"
    # With no picture of the shorter name beside it, "gas-mask2" is a picture itself.
    of_picture, is_named_so = _MASK_ENDING.subn("", _folded(stem_of(path)))
    masks = "masks" if is_named_so and (path.parent, of_picture) in stems else None
    return next((f"*{ending}.*" for ending in endings if stem_of(path).endswith(ending)), masks)


class PartnerFolder:
    """A folder with a file for each picture: the one for `a.jpg` is `a.*`, or `a` and a suffix."""

    def __init__(self, folder: Path, role: str, pictures: Collection[Path], suffix: str = "") -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name the folder that holds each picture's {role}.")
        self.folder, self.role, self.pictures, self.suffix = folder, role, pictures, suffix
        self._stems = {_folded(stem_of(path)) for path in pictures}
        self._by_folder: dict[Path, dict[str, list[Path]]] = {}
        self._scanned: set[Path] = set()
        self._given: set[Path | None] = set()

    def of(self, picture: InputFile) -> Path:
        if (found := self.find(picture)) is not None:
            return found
        wanted = dict.fromkeys(
            f"{self.folder / stem_of(picture.path)}{suffix}.*" for suffix in ("", self.suffix)
        )
        raise InputError(f"{picture.path} has no {self.role}. Looked for {' and '.join(wanted)}.")

    def extra(self, picture: InputFile) -> Path | None:
        """`find`, in a folder that need not have a file for every picture."""
        # The files of the other pictures in its folder are theirs, even if this run is not of those.
        if (folder := picture.path.parent) not in self._scanned:
            self._scanned.add(folder)
            others = _entries(folder) if real(folder) != real(self.folder) else ()
            self._stems.update(_folded(stem_of(path)) for path in others if row_by_name(path))
        if (found := self.find(picture)) is None:
            log.info("%s: It has no %s file in %s.", picture.path, self.role, self.folder)
        self._given.add(found)
        return found

    def warn_of_strays(self) -> None:
        """A file that `extra` found for no picture may have been meant for one."""
        if not self._scanned or real(self.folder) in map(real, self._scanned):
            return
        strays = [
            path.name
            for path in _entries(self.folder)
            if (row_by_name(path) or foreign_by_name(path.name)) and path not in self._given
            if not (row_by_name(path) and self._owner(_folded(stem_of(path))))
        ]
        if strays:
            log.warning(
                "%s: No picture has %s as its %s. Give each its picture's name, in a format such as PNG.",
                *(self.folder, listed(strays), self.role),
            )

    def _owner(self, name: str) -> str | None:
        """The picture whose stem this is, perhaps with a last word or an ending that says it is a mask."""
        stems = (name, _MASK_ENDING.sub("", name), _LAST_WORD.sub("", name))
        return next((stem for stem in stems if stem in self._stems), None)

    def find(self, picture: InputFile) -> Path | None:
        """None if there is no such file. Several are an error."""
        names = (stem_of(picture.path), stem_of(picture.path).removesuffix(FILLED))
        stems = dict.fromkeys(_folded(name + suffix) for name in names for suffix in ("", self.suffix))
        folders = dict.fromkeys((self.folder / picture.relative.parent, self.folder))
        for folder in folders:
            named = [path for stem in stems for path in self._listing(folder).get(stem, [])]
            candidates = [
                path for path in named if real(path) not in self.pictures or self.role == "reference"
            ]
            exact = [path for path in candidates if stem_of(path).startswith(stem_of(picture.path))]
            same_name = [path for path in candidates if path.name == picture.path.name and not self.suffix]
            plain = [path for path in exact or candidates if _folded(stem_of(path)) in stems]
            if found := self._only(same_name or plain or exact or candidates, picture.path):
                return found
        for folder in folders:
            if found := self._only(self._siblings(picture.path, folder), picture.path):
                log.info("%s: Its %s is %s.", picture.path, self.role, found)
                return found
        return None

    def _only(self, candidates: list[Path], picture: Path) -> Path | None:
        if len(candidates) > 1:
            choices = " or ".join(map(str, candidates))
            raise InputError(f"{picture} could have {choices} as its {self.role}. Keep one.")
        return next(iter(candidates), None)

    def _siblings(self, picture: Path, folder: Path) -> list[Path]:
        """Files whose names differ from the picture's in a last word alone, and are no other's own."""
        stem = _folded(stem_of(picture).removesuffix(FILLED))
        shared, is_mask = _LAST_WORD.sub("", stem), self.role in ("mask", "ignore")
        # A mask of the scene's other picture would be a silent mistake, so it must say that it is a mask.
        found = (
            path
            for name, paths in self._listing(folder).items()
            if name not in self._stems
            # Where a picture may have no file, it does not borrow another's.
            and not (self._scanned and self._owner(name) not in (None, stem))
            and (name == shared + self.suffix if self.suffix else _LAST_WORD.sub("", name) in (shared, stem))
            for path in paths
        )
        return [
            path
            for path in found
            if real(path) != real(picture) and (is_mask or not stem_of(path).endswith((FILLED, MASK)))
        ]

    def _listing(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._by_folder:
            by_stem = self._by_folder[folder] = {}
            for path in filter(_is_picture, _entries(folder) if folder.is_dir() else ()):
                stem = _folded(stem_of(path))
                for name in {stem, _MASK_ENDING.sub(MASK, stem) if self.suffix == MASK else stem}:
                    by_stem.setdefault(name, []).append(path)
        return self._by_folder[folder]


def is_folder(path: Path) -> bool:
    """Unlike `Path.is_dir`, this never raises, so a path that cannot be examined fails alone, later."""
    return path != STREAM and os.path.isdir(path)  # noqa: PTH112


def _folded(stem: str) -> str:
    """Names typed on different systems may differ in case, and in how accents are composed."""
    return unicodedata.normalize("NFC", stem).casefold()


def _is_picture(path: Path) -> bool:
    if (row := row_by_name(path)) is None:
        return False
    if row.has_header:
        # Many a .dat or .img is no picture.
        return header_file(path) is not None
    return extension_of(path).lower() not in row.ambiguous or not _is_misnamed(path)


def _is_misnamed(path: Path) -> bool:
    """Whether it is another program's file with a picture's extension, as a signature's is .asc."""
    with suppress(OSError), path.open("rb") if path.is_file() else BytesIO() as stream:
        start = stream.read(_START_BYTES)
        # What is empty, zeroed or a server's error page is a damaged picture, and so must fail.
        is_damaged = not any(start) or _WEB_PAGE.match(start)
        is_other_xml = start.lstrip().startswith(b"<") and b"<VRTDataset" not in start
        return not is_damaged and (is_other_xml or not sniff_file(path))
    return False


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check its permissions.") from error
