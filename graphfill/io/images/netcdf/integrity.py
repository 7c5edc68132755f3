"""Check what the NetCDF library does not: that a file is complete, and links to no other file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from graphfill.errors import InputError
from graphfill.io.images.netcdf.conventions import attributes


def least_size(dataset: Any) -> int:
    """The bytes that a classic file must have, by its grammar. The library reads zeros past its end."""
    count = 8 if dataset.data_model.endswith("64BIT_DATA") else 4
    offset = 4 if dataset.data_model.endswith("CLASSIC") else 8

    def padded(size: int) -> int:
        return size + -size % 4

    def counted(value: Any) -> int:
        if isinstance(value, str):
            return count + padded(len(value.encode(errors="ignore").replace(b"\xef\xbf\xbd", b"?")))
        return count + padded(np.asarray(value).nbytes)

    def listed(item: Any) -> int:
        return 4 + count + sum(counted(name) + 4 + counted(value) for name, value in attributes(item).items())

    size = 12 + 3 * count + sum(counted(name) + count for name in dataset.dimensions) + listed(dataset)
    every = dataset.variables.values()
    in_records = [each for each in every if each.ndim and each.get_dims()[0].isunlimited()]
    for each in every:
        size += counted(each.name) + count * (2 + each.ndim) + listed(each) + 4 + offset
        records = len(each) if each in in_records and len(in_records) > 1 else 1
        size += records * padded(math.prod(each.shape) * each.dtype.itemsize // max(records, 1))
    # The last variable's padding is optional.
    return size - 3


def refuse_links(path: Path, name: str) -> None:
    """HDF5 can keep values in other files, which netCDF4 would follow, and write to."""
    try:
        import h5py
    except ImportError:
        return

    def target(member: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return str(link.filename)
        item = file[member] if isinstance(link, h5py.HardLink) else None
        if isinstance(item, h5py.Dataset) and item.is_virtual:
            return next((str(each.file_name) for each in item.virtual_sources()), None)
        return str(item.external[0][0]) if isinstance(item, h5py.Dataset) and item.external else None

    try:
        with h5py.File(path, locking=False) as file:
            found = file.visititems_links(target)
    except (OSError, RuntimeError, SystemError, KeyError):
        # A classic file has no links, and netCDF4 will say what is wrong with a damaged one.
        return
    if found is not None:
        raise InputError(
            f"{name} refers to values that lie elsewhere, at {found!r}, and graphfill reads only the file "
            "that it is given. Make a whole copy with nccopy."
        )
