"""Check what the NetCDF library does not: that a file is sound and complete, and links to no other file."""

import math
import mmap
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from graphfill.errors import InputError
from graphfill.io.reading import CorruptError, bytes_left

T = TypeVar("T")

# For each version of the classic format, the bytes of a count and of an offset.
_WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_LONGEST_NAME, _MOST_AXES = 256, 1024
# HDF5's heaps of strings and of lists of dimensions are among a file's first bytes.
_HEAP, _HEAPS_WITHIN = b"GCOL\x01\0\0\0", 1 << 24
_HEAP_ENTRY = struct.Struct("<H6xQ")


def require_sound(path: Path, name: str) -> None:
    """Called before the library sees a file."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if not (widths := _WIDTHS.get(stream.read(4))):
            with mmap.mmap(stream.fileno(), min(size, _HEAPS_WITHIN), access=mmap.ACCESS_READ) as start:
                _require_finite_heaps(start)
            _look_through_h5py(path, name)
        elif _Header(stream, *widths).end_of_values() > size:
            raise InputError(f"{name} is cut short. Copy or export it again.")


class _Header:
    """Walks a classic file's header. The library trusts its counts, and reads zeros past the file's end."""

    def __init__(self, stream: BinaryIO, count_width: int, offset_width: int) -> None:
        self._stream, self._count_width, self._offset_width = stream, count_width, offset_width
        self._left = bytes_left(stream)

    def end_of_values(self) -> int:
        records = self._number()
        lengths = self._list(self._dimension)
        self._list(self._attribute)
        every = self._list(lambda: self._variable(lengths))
        sizes = [size for _, size, in_records in every if in_records]
        # A lone variable's records have no padding.
        stride = sum(sizes) if len(sizes) == 1 else sum(map(_padded, sizes))
        ends = (
            start + size + in_records * (records - 1) * stride
            for start, size, in_records in every
            if records or not in_records
        )
        return max(ends, default=0)

    def _dimension(self) -> int:
        self._name()
        return self._number()

    def _attribute(self) -> None:
        self._name()
        self._take(_padded(self._type_size() * self._number()))

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where it starts, the bytes of it or of one record, and whether it is in records."""
        self._name()
        shape = [lengths[self._number(most=len(lengths) - 1)] for _ in range(self._number(most=_MOST_AXES))]
        self._list(self._attribute)
        size = self._type_size() * math.prod(filter(None, shape))
        self._number()
        return self._number(self._offset_width), size, shape[:1] == [0]

    def _list(self, read: Callable[[], T]) -> list[T]:
        self._take(4)
        return [read() for _ in range(self._number(most=self._left))]

    def _name(self) -> None:
        length = self._number(most=_LONGEST_NAME)
        _require(length > 0)
        self._take(_padded(length))

    def _type_size(self) -> int:
        _require((code := self._number(4)) in _TYPE_SIZES)
        return _TYPE_SIZES[code]

    def _number(self, width: int | None = None, most: int = 2**63 - 1) -> int:
        number = int.from_bytes(self._take(width or self._count_width))
        _require(number <= most)
        return number

    def _take(self, count: int) -> bytes:
        _require(count <= self._left)
        self._left -= count
        return self._stream.read(count)


def _require_finite_heaps(content: mmap.mmap) -> None:
    """Heaps have no checksum, and HDF5 loops for ever on free space of no length."""
    heap = -1
    while (heap := content.find(_HEAP, heap + 1)) >= 0:
        size = int.from_bytes(content[heap + 8 : heap + 16], "little")
        at, last = heap + _HEAP_ENTRY.size, min(heap + size, len(content)) - _HEAP_ENTRY.size
        while at <= last:
            index, length = _HEAP_ENTRY.unpack_from(content, at)
            _require(index + length > 0)
            at += _HEAP_ENTRY.size + length + -length % 8 if index else length


def _require(is_sound: bool) -> None:
    if not is_sound:
        raise CorruptError("its header is damaged, or cut short")


def _padded(size: int) -> int:
    return size + -size % 4


def _look_through_h5py(path: Path, name: str) -> None:
    """The library follows links to other files, and crashes after failing to read a string attribute."""
    try:
        import h5py
    except ImportError:
        return

    items = []

    def target(member: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return str(link.filename)
        if not isinstance(link, h5py.HardLink):
            return None
        items.append(item := file[member])
        if isinstance(item, h5py.Dataset) and item.is_virtual:
            return next((str(each.file_name) for each in item.virtual_sources()), None)
        return str(item.external[0][0]) if isinstance(item, h5py.Dataset) and item.external else None

    # netCDF4 will say what else is wrong with a damaged file.
    with suppress(OSError, RuntimeError, SystemError, KeyError), h5py.File(path, locking=False) as file:
        if (found := file.visititems_links(target)) is not None:
            raise InputError(
                f"{name} refers to values that lie elsewhere, at {found!r}, and graphfill reads only the "
                "file that it is given. Make a whole copy with nccopy."
            )
        for attrs in (item.attrs for item in (file, *items)):
            for key in attrs:
                kind = attrs.get_id(key).get_type()
                if isinstance(kind, h5py.h5t.TypeStringID) and kind.is_variable_str():
                    _require(_is_readable(attrs, key))


def _is_readable(attrs: Any, key: str) -> bool:
    try:
        attrs[key]
    except OSError:
        return False
    return True
