"""Open NetCDF files and scratch files, and say why writing one failed."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from graphfill.errors import InputError, import_extra

netCDF4 = import_extra("netCDF4", "netcdf", "NetCDF")

T = TypeVar("T")
# `writing_to`, bound to one file.
Writing = Callable[[], AbstractContextManager[None]]

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_PROBE_BYTES = 1 << 20


@contextmanager
def dataset_at(path: Path, mode: str = "r", model: str = "NETCDF4") -> Iterator[Any]:
    # The library could mistake a relative path for a URL. Latin-1 passes any bytes through.
    name = os.fsencode(path.absolute()).decode("latin-1")
    dataset = netCDF4.Dataset(name, mode, format=model, encoding="latin-1")
    try:
        dataset.set_auto_maskandscale(False)
        yield dataset
        if mode != "r":
            dataset.sync()
    except BaseException:
        # If `close` failed, netCDF4 would try again when the dataset is collected, and crash.
        dataset._close(False)
        raise
    dataset.close()


@contextmanager
def closed(file: Any) -> Iterator[Any]:
    """After an error, closing may fail too, which must not hide the first."""
    try:
        yield file
    except BaseException:
        with suppress(RuntimeError, OSError):
            file.close()
        raise
    file.close()


@contextmanager
def scratch(content: bytes = b"") -> Iterator[Path]:
    with ExitStack() as stack:
        with writing_to():
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "grids.nc"
            path.write_bytes(content)
        yield path


@contextmanager
def writing_to(path: Path | None = None, destination: Path | None = None) -> Iterator[None]:
    """Explain a failure to write `path`: the partial file of `destination`, or else a scratch file."""
    try:
        yield
    except (OSError, RuntimeError, AttributeError) as error:
        lack = _lack_of_room(error, path)
        if not (lack or isinstance(error, OSError) or str(error).startswith("NetCDF:")):
            raise
        cause = f"there is no room ({lack})" if lack else getattr(error, "strerror", None) or str(error)
        if cause.startswith("NetCDF:"):
            raise InputError(
                f"The NetCDF library could not write the result ({cause}). Make room on the disk if it is "
                "full, or write a .tif."
            ) from error
        subject = destination or f"a scratch file in {tempfile.tempdir or 'the temporary folder'}"
        other = "write elsewhere" if destination else "name another folder in TMPDIR"
        raise InputError(f"Cannot write {subject}: {cause}. Make room there, or {other}.") from error


@contextmanager
def kept_open(file: AbstractContextManager[T], writing: Writing) -> Iterator[T]:
    """Explain failures to open and to close a file, but not those of whatever else happens meanwhile."""
    with ExitStack() as stack:
        with writing():
            opened = stack.enter_context(file)
        yield opened
        with writing():
            stack.close()


def _lack_of_room(error: Exception, path: Path | None) -> str | None:
    """The libraries do not pass on the system's reason, so it is asked again, on the spoilt file."""
    if path is not None:
        try:
            with path.open("ab") as file:
                file.write(bytes(_PROBE_BYTES))
        except OSError as again:
            error = again
    return os.strerror(error.errno) if isinstance(error, OSError) and error.errno in _NO_ROOM else None
