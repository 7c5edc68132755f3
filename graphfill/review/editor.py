"""An open picture. Each edit is checked against the file, saved, and then shown."""

import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.errors import GraphfillError, InputError
from graphfill.io.atomic import write_atomically
from graphfill.pipeline.source import read_cached
from graphfill.review.marks import (
    DECIDED,
    MISSING,
    Marks,
    Record,
    count_missing,
    decode,
    encode,
    has,
    read_file,
    record_in,
    version_of,
)
from graphfill.review.preview import Preview
from graphfill.review.subjects import Subject
from graphfill.review.survey import Search, open_flat, read_missing, scene_of, sensitivities_of
from graphfill.review.tiles import Tiles
from graphfill.review.tools import TOOLS, Gesture, Growth

_MOST_STEPS = 200


class ConflictError(GraphfillError):
    """The mask is not the one that the page showed."""

    def __init__(self) -> None:
        super().__init__(
            "Another tab or program changed this mask. It is shown now; repeat your edit if it still fits."
        )


class _Step(NamedTuple):
    """The flags of a box, compressed, and the record that goes with them."""

    box: Box
    flags: bytes
    record: Record


@dataclass
class History:
    """It outlives its editor, and holds only while the file is still at `version`."""

    version: str = ""
    undo: deque[_Step] = field(default_factory=lambda: deque(maxlen=_MOST_STEPS))
    redo: deque[_Step] = field(default_factory=deque)


class Editor:
    """Every method that changes the mask takes the `version` of it that the user was looking at."""

    def __init__(self, subject: Subject, history: History) -> None:
        self.subject, self.history, self._lock = subject, history, threading.Lock()
        self._source = open_flat(subject.fill)
        self.scene = scene_of(self._source, subject)
        self.tiles = Tiles(self.scene, self._source.picture.pages[self.scene.given.pages[0]].metadata.cicp)
        self.preview = Preview(subject, self._source, self.tiles, self._lock)
        self.marks, self.version = Marks(np.zeros(self.scene.whole.shape, np.uint8), Record()), ""
        # Counted at each change, since the page asks for it several times a second.
        self.missing_count = 0
        self._growth: Growth | None = None
        self.remarks = self.scene.remarks()
        # The next look at a mask that cannot be read says why.
        with suppress(GraphfillError, OSError):
            self.look_at_file()

    @property
    def sensitivities(self) -> dict[str, float]:
        return sensitivities_of(self.subject, self.marks.record)

    def look_at_file(self) -> None:
        """Take up any change from outside. While an edit is under way, that will see it."""
        if self._lock.acquire(blocking=False):
            try:
                self._load_if_changed()
            finally:
                self._lock.release()

    def use(self, version: str, tool: str, points: Array, radius: float) -> None:
        with self._editing(version):
            change = TOOLS[tool](Gesture(self.marks.flags, self.tiles.original, points, radius, self._growth))
            if change is not None:
                self._do(change.box, change.flags, self.marks.record)
                self._growth = change.growth

    def adjust(self, version: str, kind: str, sensitivity: float) -> None:
        """Search at another sensitivity, wherever the user has not decided."""
        with self._editing(version):
            flags, now = self.marks.flags, self.sensitivities
            # What differs from the search was the user's work too, in another program.
            is_own = has(flags, DECIDED) | has(flags ^ self._search.marks(now).flags, MISSING)
            found = self._search.marks(now | {kind: sensitivity})
            record = replace(self.marks.record, sensitivities=found.record.sensitivities)
            self._do(self.scene.whole, np.where(is_own, flags | DECIDED, found.flags), record)

    def step(self, version: str, back: bool) -> None:
        """Undo, or redo."""
        with self._editing(version):
            taken, other = (self.history.undo, self.history.redo)[:: 1 if back else -1]
            if taken:
                box, packed, record = taken[-1]
                flags = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(box.shape)
                other.append(self._swap(box, flags, record))
                taken.pop()

    def finish(self, version: str) -> None:
        with self._editing(version):
            self._save(replace(self.marks.record, done=True))

    def close(self) -> None:
        """Let an edit that is under way be saved."""
        with self._lock:
            self.preview.stop()

    @cached_property
    def _search(self) -> Search:
        return Search(self.subject, self._source)

    @contextmanager
    def _editing(self, version: str) -> Iterator[None]:
        with self._lock:
            self._load_if_changed()
            if version != self.version:
                raise ConflictError
            with self.preview.paused():
                yield

    def _load_if_changed(self) -> None:
        content = read_file(self.subject.mask)
        if (version := version_of(content)) == self.version:
            return
        missing = (
            read_missing(self.subject, self._source) if content else np.zeros(self.scene.whole.shape, bool)
        )
        before, self.marks = self.marks.flags, decode(content, missing)
        self.version, self.missing_count, self._growth = version, count_missing(self.marks.flags), None
        if version != self.history.version:
            self.history.undo.clear()
            self.history.redo.clear()
            self.history.version = version
        with self.preview.paused():
            self._show(self.scene.whole, before)

    def _do(self, box: Box, flags: Array, record: Record) -> None:
        self.history.undo.append(self._swap(box, flags, record))
        self.history.redo.clear()

    def _swap(self, box: Box, flags: Array, record: Record) -> _Step:
        """Put these flags in the box, and return the step back. Unless they are saved, nothing changes."""
        before, earlier = self.marks.flags[box.slices].copy(), self.marks.record
        self.marks.flags[box.slices] = flags
        try:
            self._save(replace(record, done=False))
        except BaseException:
            self.marks.flags[box.slices] = before
            raise
        self._growth = None
        self._show(box, before)
        return _Step(box, zlib.compress(before.data, 1), earlier)

    def _save(self, record: Record) -> None:
        if (count := count_missing(self.marks.flags)) == self.marks.flags.size:
            raise InputError("That would mark the whole picture, and leave nothing to fill from.")
        content = encode(Marks(self.marks.flags, record))
        # A search or a tracing may have taken seconds since the last look.
        if version_of(old := read_file(self.subject.mask)) != self.version:
            raise ConflictError
        if old and record_in(old) is None:
            self._keep_if_rich(old)
        write_atomically(self.subject.mask, content)
        self.marks.record, self.missing_count = record, count
        self.version = self.history.version = version_of(content)

    def _keep_if_rich(self, content: bytes) -> None:
        """Another program's mask may have colours, classes or soft edges, which a save would flatten."""
        path = self.subject.mask
        pixels = read_cached(path, self.subject.fill.settings.max_pixels).pages[0].pixels
        if pixels.ndim > 2 or ((pixels != pixels.min()) & (pixels != pixels.max())).any():
            write_atomically(path.with_name(path.name + ".orig"), content)

    def _show(self, box: Box, before: Array) -> None:
        self.preview.update(self.marks.flags, box, has(self.marks.flags[box.slices] ^ before, MISSING))
