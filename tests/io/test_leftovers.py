"""What was removed from a picture must not survive in its file, and what is damaged must not pass."""

import base64
import hashlib
import re
import struct

import numpy as np
import pytest
from picture_files import XMP, by_pillow, noise, opened, rewritten, says, scene, with_chunks, with_segment

from graphfill.errors import InputError
from graphfill.io.formats import read_picture

COPY = by_pillow(scene(), "JPEG")
CODED = base64.b64encode(b"\x0a\x07wrapped" + COPY)
CREDENTIALS = b"\0\0\0\x40jumb\0\0\0\x1ejumdc2pa" + bytes(40)
EXTENSION = b"http://ns.adobe.com/xmp/extension/\0"


def in_webp(kind, body):
    source = (
        by_pillow(scene(), "WEBP", xmp=XMP)
        + kind
        + struct.pack("<I", len(body))
        + body
        + bytes(len(body) % 2)
    )
    return source[:4] + struct.pack("<I", len(source) - 8) + source[8:]


def in_gif(start, body):
    parts = (body[at : at + 255] for at in range(0, len(body), 255))
    return (
        by_pillow(scene(), "GIF")[:-1]
        + start
        + b"".join(bytes([len(part)]) + part for part in parts)
        + b"\0;"
    )


def in_png(kind, body):
    return with_chunks(by_pillow(scene(), "PNG"), (kind, body))


def in_jpeg(marker, body):
    return with_segment(by_pillow(scene()[::-1].copy(), "JPEG"), marker, body)


def in_resource(code, body):
    return in_jpeg(
        0xED, b"Photoshop 3.0\08BIM" + struct.pack(">HHI", code, 0, len(body)) + body + bytes(len(body) % 2)
    )


def described(properties):
    return XMP.replace(b" dc:source", b" " + properties + b" dc:source")


HIDING_PLACES = {
    "WebP credentials": (lambda body: in_webp(b"C2PA", body), CREDENTIALS),
    "WebP chunk": (lambda body: in_webp(b"ORIG", body), COPY),
    "GIF credentials": (lambda body: in_gif(b"!\xff\x0bC2PA_GIF\1\0\0", body), CREDENTIALS),
    "GIF extension": (lambda body: in_gif(b"!\xff\x0bEDITOR001.0", body), COPY),
    "GIF comment": (lambda body: in_gif(b"!\xfe", body), CODED),
    "PNG credentials": (lambda body: in_png(b"caBX", body), CREDENTIALS),
    "PNG chunk": (lambda body: in_png(b"orIg", body), by_pillow(scene(9, 9), "PNG")),
    "PNG text": (lambda body: in_png(b"tEXt", b"workflow\0data:image/jpeg;base64," + body), CODED),
    "JPEG credentials": (lambda body: in_jpeg(0xEB, b"JP\0\1\0\0\0\1" + body), CREDENTIALS),
    "JPEG segment": (lambda body: in_jpeg(0xE7, body), by_pillow(scene(9, 9), "PNG")),
    "JPEG comment": (lambda body: in_jpeg(0xFE, body), CODED),
    "IPTC preview": (
        lambda body: in_resource(1028, b"\x1c\2\xca" + struct.pack(">H", len(body)) + body),
        COPY,
    ),
    "Photoshop resource": (lambda body: in_resource(4000, body), COPY),
    "XMP attribute": (
        lambda body: by_pillow(scene(), "WEBP", xmp=described(b'maker:Before="%b"' % body)),
        CODED,
    ),
    "XMP element": (
        lambda body: in_png(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0<a><m:b>%b</m:b></a>" % body),
        base64.encodebytes(COPY).replace(b"\n", b"&#xA;"),
    ),
    **{
        f"after {format}": (lambda body, format=format: by_pillow(scene(), format) + body, COPY)
        for format in ("PNG", "GIF", "WEBP")
    },
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_a_copy_of_the_picture_is_dropped_and_named(place):
    hide, secret = HIDING_PLACES[place]
    telltale = secret[:30] if secret is CREDENTIALS else secret[-50:-20]
    assert telltale in hide(secret)
    output = rewritten(hide(secret), paint=0)
    assert telltale not in output.content
    assert says(output, "Left out")


@pytest.mark.parametrize("place", ["WebP chunk", "GIF extension", "PNG chunk", "PNG text", "XMP attribute"])
def test_other_data_in_those_places_stays(place):
    settings = base64.b64encode(noise(150).tobytes())
    output = rewritten(HIDING_PLACES[place][0](settings))
    assert settings in output.content
    assert not says(output, "Left out")


def with_extended_xmp(properties):
    packet = described(properties).replace(b' dc:source="Harbour"', b"")
    name = hashlib.md5(packet).hexdigest().upper().encode()
    pointers = (
        b'xmpNote:HasExtendedXMP="%b" GCamera:MotionPhotoVersion="1" Camera:MicroVideoOffset="9"' % name
    )
    source = by_pillow(scene()[::-1].copy(), "JPEG", xmp=described(pointers))
    for start in range(0, len(packet), 500):
        header = EXTENSION + name + struct.pack(">II", len(packet), start)
        source = with_segment(source, 0xE1, header + packet[start : start + 500])
    return source


def test_extended_xmp_loses_its_picture_and_keeps_the_rest_under_its_new_name():
    source = with_extended_xmp(b'crs:Look="warm" GCamera:RelitInputImageData="%b"' % CODED)
    written = opened(rewritten(source).content)
    (part,) = (body[len(EXTENSION) :] for _, body in written.applist if body.startswith(EXTENSION))
    assert b"warm" in part
    assert b"Relit" not in part
    assert part[:32] == hashlib.md5(part[40:]).hexdigest().upper().encode()
    assert re.findall(rb'HasExtendedXMP="(\w+)"', written.info["xmp"]) == [part[:32]]


@pytest.mark.parametrize(("kept", "target"), [(b"", "jpeg"), (b'crs:Look="warm" ', "png")])
def test_pointers_go_with_what_they_point_to(kept, target):
    output = rewritten(with_extended_xmp(kept + b'GImage:Data="%b"' % CODED), target)
    assert opened(output.content).info["xmp"] == XMP
    assert EXTENSION not in output.content


@pytest.mark.parametrize("span", [(0.5, 1), (0.3, 0.6), (0.1, 0.3), (0.75, 1)])
@pytest.mark.parametrize(
    ("format", "settings"),
    [("WEBP", {"lossless": True}), ("WEBP", {}), ("GIF", {}), ("PNG", {}), ("AVIF", {})],
)
def test_an_animation_that_is_damaged_part_way_is_refused(format, settings, span):
    frames = [
        np.roll(scene(), 5 * step, axis=1) // 2 + noise((40, 56, 3), peak=90, seed=step) for step in range(6)
    ]
    content = bytearray(by_pillow(frames, format, duration=50, **settings))
    start, stop = (int(share * len(content)) for share in span)
    content[start:stop] = bytes(stop - start)
    with pytest.raises(InputError, match="not a readable"):
        read_picture(bytes(content), "a")


@pytest.mark.parametrize("lossless", [False, True])
def test_a_webp_that_is_zeroed_within_its_last_frame_is_refused(lossless):
    grainy = scene(80, 112) // 2 + noise((80, 112, 3), peak=40)
    for pixels in (grainy, [np.zeros_like(grainy), grainy]):
        content = by_pillow(pixels, "WEBP", lossless=lossless)
        with pytest.raises(InputError, match="not a readable"):
            read_picture(content[: len(content) // 2].ljust(len(content), b"\0"), "a")


def test_a_plain_webp_that_ends_in_zeros_is_read():
    content = by_pillow(np.full((1200, 1200, 3), 128, np.uint8), "WEBP")
    assert content.endswith(bytes(64))
    assert (read_picture(content, "a").pages[0].pixels == 128).all()
