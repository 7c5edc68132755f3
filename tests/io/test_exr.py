"""EXR, against the OpenEXR library."""

import struct
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
from helpers import disc, save
from picture_files import rewritten, says

from graphfill.errors import InputError
from graphfill.io.formats import read_picture

SHAPE = (40, 48)
HOLE = disc(SHAPE, 20, 20, 4)
WINDOWS = {"dataWindow": ((-5, 7), (42, 46)), "displayWindow": ((0, 0), (63, 63))}


def ramp(dtype, slope=1.0):
    return (3 + slope * np.add(*np.indices(SHAPE)) / 8).astype(dtype)


def part(channels, name="", **header):
    header = {"compression": OpenEXR.PIZ_COMPRESSION, "type": OpenEXR.scanlineimage, **WINDOWS, **header}
    return OpenEXR.Part(header, channels, name)


def written(*parts):
    OpenEXR.File(list(parts)).write("in.exr")
    return Path("in.exr").read_bytes()


def parts_of(path):
    return OpenEXR.File(str(path), separate_channels=True).parts


def test_parts_channels_types_and_windows_are_kept_and_ids_are_not_filled(cli):
    beauty = {"R": ramp("f2"), "G": ramp("f2", 2), "B": ramp("f2", 3), "A": np.ones(SHAPE, "f4")}
    extras = {"Z": ramp("f4", 100), "id": ramp("u4", 8), "diffuse.R": ramp("f2")}
    spoilt = [{name: np.where(HOLE, 0, each) for name, each in planes.items()} for planes in (beauty, extras)]
    written(part(dict(spoilt[0]), "beauty", owner="Ada"), part(dict(spoilt[1]), "extras"))
    save("hole.png", HOLE)
    cli("fill in.exr --mask hole.png --method laplace -o out.exr")
    extras["id"] = spoilt[1]["id"]
    for output, truth, name in zip(parts_of("out.exr"), (beauty, extras), ("beauty", "extras"), strict=True):
        assert output.name() == name and output.header["compression"] == OpenEXR.PIZ_COMPRESSION
        assert all(np.array_equal(output.header[key], box) for key, box in WINDOWS.items())
        assert set(output.channels) == set(truth)
        for channel, plane in truth.items():
            pixels = output.channels[channel].pixels
            assert pixels.dtype == plane.dtype and np.array_equal(pixels[~HOLE], plane[~HOLE])
            assert np.allclose(pixels, plane, rtol=2e-3)
    assert parts_of("out.exr")[0].header["owner"] == "Ada"


def test_lossy_compression_is_not_applied_again_and_the_preview_goes(cli):
    grain = np.random.default_rng(0).random(SHAPE).astype("f2")
    preview = OpenEXR.PreviewImage(4, 4)
    source = written(part({"Y": grain}, compression=OpenEXR.DWAA_COMPRESSION, preview=preview))
    output = rewritten(source, paint=9)
    Path("out.exr").write_bytes(output.content)
    expected = parts_of("in.exr")[0].channels["Y"].pixels.copy()
    expected[:3, :3] = 9
    assert np.array_equal(parts_of("out.exr")[0].channels["Y"].pixels, expected)
    assert says(output, "DWAA") and says(output, "preview") and b"preview" not in output.content


def test_tiles_and_attributes_that_the_library_cannot_write_are_kept(cli):
    tiles = OpenEXR.TileDescription()
    tiles.xSize = tiles.ySize = 16
    source = written(part({"Y": ramp("f4")}, type=OpenEXR.tiledimage, tiles=tiles, owner="cafe"))
    source = source.replace(b"cafe", b"caf\xe9")
    output = rewritten(source, paint=9).content
    assert b"caf\xe9" in output
    Path("out.exr").write_bytes(output.replace(b"caf\xe9", b"cafe"))
    (tiled,) = parts_of("out.exr")
    assert tiled.header["tiles"].xSize == 16 and tiled.channels["Y"].pixels[1, 1] == 9


def test_damage_and_a_huge_window_are_refused_quietly(cli, capfd):
    source = written(part({"Y": np.random.default_rng(0).random(SHAPE).astype("f4")}))
    for length in np.linspace(4, len(source) - 2, 12).astype(int):
        with pytest.raises(InputError, match="not a readable EXR"):
            read_picture(source[:length], "a")
    huge = source.replace(struct.pack("<4i", -5, 7, 42, 46), struct.pack("<4i", 0, 0, 59999, 59999))
    with pytest.raises(InputError, match="3,600,000,000 pixels"):
        read_picture(huge, "a")
    assert capfd.readouterr() == ("", "")


def test_infinite_light_is_filled_and_infinite_depth_only_on_request(cli):
    spoilt = {"R": np.where(HOLE, -np.inf, ramp("f4")), "Z": np.where(HOLE, np.inf, ramp("f4"))}
    written(part({**spoilt, "G": ramp("f4"), "B": np.where(HOLE, np.inf, ramp("f4"))}))
    for options, filled in (("", "RGB"), ("--value inf", "GBZ")):
        cli(f"fill in.exr {options} --method laplace -o out.exr")
        for name, channel in parts_of("out.exr")[0].channels.items():
            assert np.allclose(channel.pixels, ramp("f4") if name in filled else spoilt[name])


def test_nan_and_infinity_in_a_real_render_are_filled(cli, data):
    source = data / "formats/exr/BrightRingsNanInf.exr"
    cli("fill --method laplace -o out.exr", source)
    for name, channel in parts_of(source)[0].channels.items():
        after, finite = parts_of("out.exr")[0].channels[name].pixels, np.isfinite(channel.pixels)
        assert np.isfinite(after).all() and not finite.all()
        assert np.array_equal(after[finite], channel.pixels[finite])


def test_no_room_is_needed_but_the_output_s(cli):
    resource = pytest.importorskip("resource")
    written(part({"Y": np.random.default_rng(0).random(SHAPE).astype("f4")}))
    line, limits = "fill in.exr --box 2,2,6,6 --method laplace", resource.getrlimit(resource.RLIMIT_FSIZE)
    cli(f"{line} -o roomy.exr")
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        refused, piped = cli(f"{line} -o out.exr", exit_code=3), cli(f"{line} -o -")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Cannot write out.exr" in refused.stderr and "room" in refused.stderr
    assert piped.stdout_bytes == Path("roomy.exr").read_bytes()
