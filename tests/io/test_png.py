import struct
import zlib
from io import BytesIO

import numpy as np
import png
import pytest
from picture_files import (
    by_pillow,
    frames_of,
    fresh,
    noise,
    opened,
    pixels_of,
    rewritten,
    says,
    scene,
    with_chunks,
)

from graphfill.io.formats import encode_picture, read_picture


def by_pypng(samples, **settings):
    file = BytesIO()
    png.Writer(samples.shape[1], len(samples), **settings).write(
        file, samples.reshape(len(samples), -1).tolist()
    )
    return file.getvalue()


def decoded(content):
    _, height, rows, info = png.Reader(bytes=content).read()
    return np.array([list(row) for row in rows]).reshape(height, -1, info["planes"]), info


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("channels", "bits"),
    [(1, 1), (1, 2), (1, 4), *((count, bits) for count in (1, 2, 3, 4) for bits in (8, 16))],
)
def test_every_colour_type_and_depth_keeps_its_samples(channels, bits, interlace):
    samples = noise((11, 13, channels), np.uint16, 2**bits - 1)
    source = by_pypng(
        samples, greyscale=channels < 3, alpha=channels % 2 == 0, bitdepth=bits, interlace=interlace
    )
    page = read_picture(source, "a").pages[0]
    assert (page.peak, page.alpha) == (2**bits - 1, channels % 2 == 0)
    assert np.array_equal(np.atleast_3d(page.pixels), samples)
    written, info = decoded(rewritten(source, paint=1).content)
    samples[:3, :3] = 1
    assert np.array_equal(written, samples)
    assert (info["bitdepth"], info["interlace"]) == (bits, interlace)


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_a_palette_and_its_indices_survive_even_with_a_repeated_colour(bits):
    palette = [(9, 8, 7)] * 2 + [(index, 0, 50) for index in range(2**bits - 2)]
    indices = noise((9, 7, 1), peak=2**bits - 1)
    written, info = decoded(rewritten(by_pypng(indices, palette=palette, bitdepth=bits)).content)
    assert np.array_equal(written, indices)
    assert (info["palette"], info["bitdepth"]) == (palette, bits)


def test_a_new_colour_turns_a_palette_to_true_colour_and_keeps_its_background():
    palette = [(10, 20, 30, 0), (200, 100, 0, 255)]
    indices = noise((8, 8, 1), peak=1)
    source = by_pypng(indices, palette=palette, bitdepth=1)
    source = source.replace(
        struct.pack(">I", 0) + b"IEND",
        b"\0\0\0\x01bKGD\x01" + zlib.crc32(b"bKGD\x01").to_bytes(4) + b"\0\0\0\0IEND",
    )
    output = rewritten(source, paint=(1, 2, 3, 255))
    written, info = decoded(output.content)
    assert np.array_equal(written[3:], np.array(palette)[indices[3:, :, 0]])
    assert info["background"] == (200, 100, 0)
    assert says(output, "true colour")


@pytest.mark.parametrize(
    ("paint", "stored", "exact"),
    [((3, 15), 3, True), ((7, 15), 6, False), ((3, 9), 3, False), ((3, 5), 7, False)],
)
def test_a_transparent_colour_and_its_depth_stay_and_no_opaque_pixel_takes_it(paint, stored, exact):
    samples = noise((8, 8, 1), peak=15)
    source = by_pypng(samples, greyscale=True, bitdepth=4, transparent=7)
    assert np.array_equal(pixels_of(source)[..., 1] == 0, samples[..., 0] == 7)
    output = rewritten(source, paint=paint)
    written, info = decoded(output.content)
    samples[:3, :3] = stored
    assert np.array_equal(written, samples)
    assert (info["transparent"], info["bitdepth"], output.exact) == ((7,), 4, exact)


def test_ancillary_chunks_are_copied_unless_they_depend_on_the_pixels():
    kept = [
        (b"gAMA", struct.pack(">I", 45455)),
        (b"zTXt", b"Title\0\0" + zlib.compress(b"Quay")),
        (b"myOw", b"1"),
    ]
    output = rewritten(with_chunks(by_pillow(scene(), "PNG"), *kept, (b"prVW", b"preview")))
    assert list(png.Reader(bytes=output.content).chunks())[1:4] == kept
    assert b"prVW" not in output.content
    assert says(output, "prVW")


@pytest.mark.parametrize(
    "picture", [scene(700, 900), noise((700, 900, 3)), np.tile(noise((9, 9)), (150, 150))]
)
def test_a_picture_of_several_bands_is_one_valid_stream_whatever_the_threads(picture, monkeypatch):
    outputs = []
    for threads in "12":
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        outputs.append(encode_picture(fresh(picture), "png").content)
    assert outputs[0] == outputs[1]
    stream = b"".join(body for kind, body in png.Reader(bytes=outputs[0]).chunks() if kind == b"IDAT")
    # Unlike the picture decoders, zlib insists on the checksum.
    assert len(zlib.decompress(stream)) == picture.size + len(picture)
    assert np.array_equal(opened(outputs[0]), picture)
    assert len(outputs[0]) < 2 * len(by_pillow(picture, "PNG")) + 0.02 * picture.size


@pytest.mark.parametrize("poster", [False, True])
@pytest.mark.parametrize(("disposal", "blend"), [(0, 0), (1, 0), (2, 1), (0, 1)])
def test_an_animation_keeps_each_frame_as_it_shows(disposal, blend, poster):
    frames = [np.zeros((12, 16, 4), np.uint8) for _ in range(4)]
    for index, frame in enumerate(frames):
        frame[2 * index : 2 * index + 5, 3 * index :] = (60 * index, 90, 10, 255)
    times = [40, 250, 1000, 70][poster:]
    source = by_pillow(
        frames, "PNG", duration=times, loop=3, disposal=disposal, blend=blend, default_image=poster
    )
    shown, durations = np.array(frames), frames_of(source)[1]
    # Blended frames pile up when none is disposed of. A poster is never on the canvas.
    for index in range(poster + 1, 4) if (disposal, blend) == (0, 1) else ():
        shown[index] = np.where(shown[index][..., 3:], shown[index], shown[index - 1])
    assert np.array_equal([page.pixels for page in read_picture(source, "a").pages], shown)
    output = rewritten(source).content
    assert np.array_equal(frames_of(output)[0], shown)
    assert frames_of(output)[1] == durations
    assert opened(output).info["loop"] == 3
