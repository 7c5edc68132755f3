"""The container of HEIC and AVIF (ISO/IEC 23008-12), whose items are coded images and their metadata.

The encoders write no metadata, and the AVIF decoder returns none, so it is handled here.
"""

import struct
from dataclasses import dataclass, field
from io import BytesIO
from typing import NamedTuple

from graphfill.io.images.iso_boxes import make_box, split_boxes
from graphfill.io.reading import CorruptError


class Property(NamedTuple):
    """A reader that does not know an `essential` property may not show the image."""

    kind: bytes
    body: bytes
    essential: bool = False


@dataclass
class Item:
    """`label` is a name, and then any MIME type. `references` lists other items by the kind of link."""

    kind: bytes
    label: bytes = b"\0"
    parts: list[memoryview] = field(default_factory=list)
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    flags: int = 0

    def property(self, kind: bytes, prefix: bytes | tuple[bytes, ...] = b"") -> bytes | None:
        bodies = (each.body for each in self.properties if each.kind == kind)
        return next((body for body in bodies if body.startswith(prefix)), None)


class Items(NamedTuple):
    """A file. `brands` is the body of its first box, and `primary` the number of the image to show."""

    brands: bytes
    primary: int
    by_number: dict[int, Item]

    @property
    def image(self) -> Item:
        return self.by_number[self.primary]

    def linked(self, kind: bytes) -> list[Item]:
        """The items that refer to the primary image in this way."""
        return [item for item in self.by_number.values() if self.primary in item.references.get(kind, ())]


class _Fields(BytesIO):
    def number(self, length: int) -> int:
        found = self.read(length)
        if len(found) < length:
            raise CorruptError("its header is damaged")
        return int.from_bytes(found)


def read_items(content: bytes) -> Items:
    top = dict(reversed(list(split_boxes(content))))
    meta = dict(split_boxes(top.get(b"meta", b"")[4:]))
    if not {b"pitm", b"iinf", b"iloc", b"iprp"} <= set(meta):
        raise CorruptError("it is cut short, or holds no still image")
    items = {}
    for _, body in split_boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
        fields = _Fields(body)
        version, flags = fields.number(1), fields.number(3)
        number, _ = fields.number(4 if version > 2 else 2), fields.number(2)
        items[number] = Item(fields.read(4), fields.read(), flags=flags)
    _read_locations(items, _Fields(meta[b"iloc"]), [memoryview(content), meta.get(b"idat", memoryview(b""))])
    _read_properties(items, meta[b"iprp"])
    links = meta.get(b"iref", memoryview(bytes(4)))
    for kind, body in split_boxes(links[4:]):
        fields, width = _Fields(body), 4 if links[0] else 2
        item = items.get(fields.number(width), Item(b""))
        item.references.setdefault(kind, []).extend(fields.number(width) for _ in range(fields.number(2)))
    primary = int.from_bytes(meta[b"pitm"][4:])
    if primary not in items:
        raise CorruptError("its image is absent")
    return Items(bytes(top[b"ftyp"]), primary, items)


def _read_locations(items: dict[int, Item], fields: _Fields, stores: list[memoryview]) -> None:
    """Find each item's bytes. `stores` are the whole file and its idat box."""
    version, sizes = fields.number(4) >> 24, fields.number(2)
    offset_size, length_size, base_size, index_size = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
    width = 4 if version > 1 else 2
    for _ in range(fields.number(width)):
        item = items.get(fields.number(width), Item(b""))
        store = stores[fields.number(2 if version else 0) & 1]
        _, base, count = fields.number(2), fields.number(base_size), fields.number(2)
        for _ in range(count if length_size else min(count, 1)):
            fields.number(index_size if version else 0)
            start = base + fields.number(offset_size)
            stop = start + (fields.number(length_size) or len(store) - start)
            if stop > len(store):
                raise CorruptError("it is cut short")
            item.parts.append(store[start:stop])
        if sum(map(len, item.parts)) > len(store):
            raise CorruptError("its parts overlap")


def _read_properties(items: dict[int, Item], block: memoryview) -> None:
    boxes = list(split_boxes(block))
    listed = [(kind, bytes(body)) for kind, body in split_boxes(dict(boxes).get(b"ipco", b""))]
    for fields in (_Fields(body) for kind, body in boxes if kind == b"ipma"):
        version, width = fields.number(1), 1 + fields.number(3) % 2
        for _ in range(fields.number(4)):
            item = items.get(fields.number(4 if version else 2), Item(b""))
            for _ in range(fields.number(1)):
                essential, index = divmod(fields.number(width), 1 << 8 * width - 1)
                item.properties += [Property(*listed[index - 1], bool(essential))] if index else []


def write_items(file: Items) -> bytes:
    items = file.by_number
    listed = list(dict.fromkeys(each[:2] for item in items.values() for each in item.properties))
    entries, associations, links = [], [], []
    for number, item in sorted(items.items()):
        entry = struct.pack(">IHH", 2 << 24 | item.flags, number, 0)
        entries.append(make_box(b"infe", entry, item.kind, item.label))
        if indices := [each.essential << 7 | 1 + listed.index(each[:2]) for each in item.properties]:
            associations.append(number.to_bytes(2) + bytes([len(indices), *indices]))
        for kind, targets in item.references.items():
            links.append(make_box(kind, *(each.to_bytes(2) for each in (number, len(targets), *targets))))
    properties = make_box(b"ipco", *(make_box(kind, body) for kind, body in listed))
    descriptions = [
        make_box(b"iinf", len(items).to_bytes(6), *entries),
        make_box(b"iref", bytes(4), *links) if links else b"",
        make_box(b"iprp", properties, make_box(b"ipma", len(associations).to_bytes(8), *associations)),
    ]
    # Readers that stop early find the metadata, which was added last, before the pixels.
    stored = {number: b"".join(item.parts) for number, item in reversed(items.items())}

    def header(start: int) -> bytes:
        places = []
        for number, data in stored.items():
            places.append(struct.pack(">HHHII", number, 0, 1, start, len(data)))
            start += len(data)
        handler = make_box(b"hdlr", bytes(8), b"pict", bytes(13))
        locations = make_box(b"iloc", struct.pack(">4xHH", 0x4400, len(places)), *sorted(places))
        primary = make_box(b"pitm", file.primary.to_bytes(6))
        meta = make_box(b"meta", bytes(4), handler, primary, locations, *descriptions)
        return make_box(b"ftyp", file.brands) + meta

    return header(len(header(0)) + 8) + make_box(b"mdat", *stored.values())
