import imagecodecs
import numpy as np
import pytest
from picture_files import by_pillow, frames_of, fresh, noise, opened, rewritten, says, scene
from PIL import Image

from graphfill.io.formats import encode_picture, read_picture


def test_lossless_webp_keeps_even_the_colours_under_transparency():
    pixels = noise((20, 24, 4))
    pixels[5:9, :, 3] = 0
    output = rewritten(by_pillow(pixels, "WEBP", lossless=True, exact=True))
    assert np.array_equal(imagecodecs.webp_decode(output.content), pixels)
    assert output.exact
    assert not output.notices


def test_lossy_webp_stays_lossy_with_its_alpha_exact():
    pixels = np.dstack([scene(), noise((40, 56))])
    output = rewritten(by_pillow(pixels, "WEBP", quality=80))
    assert read_picture(output.content, "a").lossy
    assert np.array_equal(imagecodecs.webp_decode(output.content)[..., 3], pixels[..., 3])
    assert says(output, "unmasked pixels change too")


@pytest.mark.parametrize("target", ["png", "webp", "gif"])
@pytest.mark.parametrize("origin", ["PNG", "WEBP", "GIF"])
def test_frames_that_the_fill_makes_equal_are_all_kept_with_their_timing(origin, target):
    frames = [np.full((10, 12, 3), 200, np.uint8) for _ in range(3)]
    for index, frame in enumerate(frames):
        frame[1, 1] = 50 * index
    source = by_pillow(frames, origin, duration=[30, 500, 120], loop=0, lossless=True)
    output = rewritten(source, target, paint=200).content
    shown, durations = frames_of(output, "RGB")
    assert (shown == 200).all()
    assert durations == [30, 500, 120]
    assert opened(output).info["loop"] == 0


@pytest.mark.parametrize("loop", [{}, {"loop": 0}, {"loop": 4}])
def test_a_gif_repeats_as_often_as_before(loop):
    source = by_pillow([noise((4, 4), seed=seed) for seed in (1, 2)], "GIF", comment=b"Ours", **loop)
    info = opened(rewritten(source).content).info
    assert (info.get("loop"), info["comment"]) == (loop.get("loop"), b"Ours")


def paletted(indices, seed):
    image = Image.fromarray(indices)
    image.putpalette(noise((256, 3), seed=seed).tobytes())
    return image


def test_a_full_gif_palette_goes_to_the_unmasked_pixels():
    source = by_pillow(paletted(np.tile(np.arange(256, dtype=np.uint8), (8, 1)), 1), "GIF")
    before = frames_of(source, "RGB")[0][0]
    output = rewritten(source, paint=before[7, 100] ^ 1)
    before[:3, :3] = before[7, 100]
    assert np.array_equal(frames_of(output.content, "RGB")[0][0], before)
    assert says(output, "the fill takes the nearest")
    assert not output.exact


def test_a_gif_frame_that_shows_more_than_256_colours_is_kept():
    indices = noise((30, 40), peak=200)
    first, second = (
        paletted(indices, 1),
        paletted(np.where(np.arange(40) < 20, 255, indices).astype(np.uint8), 2),
    )
    second.info["transparency"] = 255
    stills = [by_pillow(first, "GIF", optimize=False), by_pillow(second, "GIF", optimize=False)]
    # The second still's global table becomes a local one, after its control block and descriptor.
    table, rest = stills[1][13:781], stills[1][781:]
    source = b"GIF89a" + stills[0][6:-1] + rest[:17] + bytes([rest[17] | 0x87]) + table + rest[18:]
    shown = frames_of(source)[0]
    assert len(np.unique(shown[1].reshape(-1, 4), axis=0)) > 256
    output = rewritten(source)
    assert np.array_equal(frames_of(output.content)[0], shown)
    assert not output.notices


def test_a_sprite_moving_over_transparency_leaves_no_trail():
    frames = [np.zeros((8, 12, 4), np.uint8) for _ in range(4)]
    for frame, (start, stop) in zip(frames, [(0, 3), (0, 6), (5, 8), (9, 12)], strict=True):
        frame[2:6, start:stop] = (250, 10 * stop, 0, 255)
    output = encode_picture(fresh(*frames), "gif").content
    shown = frames_of(output)[0]
    assert np.array_equal(shown * (shown[..., 3:] > 0), frames)
    again = frames_of(rewritten(output).content)[0]
    assert np.array_equal(again * (again[..., 3:] > 0), frames)


def test_true_colour_into_gif_is_announced_and_close():
    output = encode_picture(fresh(scene()), "gif")
    assert np.abs(imagecodecs.gif_decode(output.content).astype(int) - scene()).mean() < 6
    assert says(output, "unmasked pixels change too")
