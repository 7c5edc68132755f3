"""Change through h5py a file that the NetCDF library reads but will not write, such as one that h5py made."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from graphfill.errors import InputError, import_extra
from graphfill.io.images.netcdf.files import closed

h5py = import_extra("h5py", "netcdf", "Writing this NetCDF file")


@contextmanager
def hdf5_at(path: Path) -> Iterator["Item"]:
    with _Patient(path, "r+") as stream:
        with closed(h5py.File(stream, "r+")) as file:
            yield Item(file)
        if stream.error:
            raise stream.error


class _Patient(FileIO):
    """Keeps an error for later, since h5py can crash once a write has failed."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


class Item:
    """h5py's file or dataset, with as much of netCDF4's interface as an update uses."""

    def __init__(self, item: Any) -> None:
        self._item = item

    def __getattr__(self, name: str) -> Any:
        return getattr(self._item, name)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return Item(self._item[key])
        if any(cut.stop > length for cut, length in zip(key, self._item.shape, strict=True)):
            raise InputError(f"{self._item.name} is shorter than its dimensions. Write a .tif instead.")
        return self._item[key]

    def __setitem__(self, region: Any, values: Any) -> None:
        self._item[region] = values

    def chunking(self) -> list[int] | None:
        return self._item.chunks and list(self._item.chunks)

    def set_var_chunk_cache(self, size: int) -> None:
        """h5py's is small already."""

    def ncattrs(self) -> list[str]:
        return list(self._item.attrs)

    def getncattr(self, name: str, encoding: str = "utf-8") -> Any:
        try:
            value = self._item.attrs[name]
        except (OSError, TypeError) as error:
            raise KeyError(name) from error
        each = np.ravel(value).tolist()
        if not each or not isinstance(each[0], str | bytes):
            return value
        raw = (text.encode(errors="surrogateescape") if isinstance(text, str) else text for text in each)
        texts = [text.decode(encoding) for text in raw]
        return texts if len(texts) > 1 else texts[0]

    def setncattr(self, name: str, value: Any) -> None:
        kind = h5py.string_dtype() if isinstance(value, list) else None
        self._item.attrs[name] = np.array(value, kind)
