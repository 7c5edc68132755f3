from pathlib import Path

import numpy as np
import pytest
import tifffile
from picture_files import noise, scene
from terrain import gdal_view, save_with

from graphfill.io.formats import read_picture


def hyperstack(axes):
    """Each channel and time has its own level, and one slice has a hole."""
    levels = 100 + 1000 * np.arange(2)[:, None] + 300 * np.arange(2)
    stack = np.broadcast_to(levels[:, None, :, None, None], (2, 3, 2, 12, 14)).astype(np.uint16)
    holed = stack.copy()
    holed[:, 1, :, 3:9, 3:9] = 0
    order = ["TZCYX".index(axis) for axis in axes]
    return stack.transpose(order), holed.transpose(order)


@pytest.mark.parametrize(
    ("axes", "dialect"),
    [("TZCYX", {"imagej": True}), ("TCZYX", {"ome": True}), ("CZTYX", {"ome": True}), ("ZTCYX", {})],
)
def test_channels_and_times_are_separate_volumes(cli, axes, dialect):
    truth, holed = hyperstack(axes)
    tifffile.imwrite("in.tif", holed, photometric="minisblack", metadata={"axes": axes}, **dialect)
    cli("fill in.tif --value 0 --graph volume --method laplace -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), truth)


def test_a_film_with_no_depth_is_a_volume_in_time(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((5, 2, 6, 7)), imagej=True, metadata={"axes": "TCYX"})
    stacks = [page.stack for page in read_picture(tmp_path / "a.tif", "a").pages]
    assert stacks == stacks[:2] * 5 and stacks[0] != stacks[1]


def test_ome_names_the_output_and_its_channels_name_the_pages(cli):
    planes = "".join(
        f'<TiffData IFD="{at}" FirstC="{at}"><UUID FileName="in.ome.tif">urn:uuid:1</UUID></TiffData>'
        for at in range(2)
    )
    description = (
        '<?xml version="1.0"?>'
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
        '<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="14" SizeY="12" SizeC="2" '
        f'SizeZ="1" SizeT="1"><Channel Name="DAPI"/><Channel Name="GFP"/>{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite("in.ome.tif", noise((2, 12, 14)), description=description, metadata=None)
    assert [page.name for page in read_picture(Path("in.ome.tif"), "in").pages] == ["DAPI", "GFP"]
    cli("fill in.ome.tif --circle 5,5,2 --method laplace -o", "a&b.ome.tif")
    with tifffile.TiffFile("a&b.ome.tif") as file:
        assert file.pages[0].description == description.replace("in.ome.tif", "a&amp;b.ome.tif")
    assert b"in.ome.tif" not in cli("fill in.ome.tif --circle 5,5,2 --method laplace -o -").stdout_bytes


def scan():
    """A picture with a black speck, and infrared that is dark there."""
    picture, infrared = scene().astype(np.uint16) * 257, noise((40, 56), np.uint16, 500) + 60000
    picture[10:13, 20:23], infrared[10:13, 20:23] = 0, 3000
    return picture, infrared


def test_a_scanners_infrared_page_marks_the_dust_and_is_not_filled(cli):
    picture, infrared = scan()
    with tifffile.TiffWriter("in.tif") as file:
        file.write(picture)
        file.write(scene(10, 14), subfiletype=1)
        file.write(infrared)
    cli("fill in.tif --mask-layer 2 --mask-threshold 50% --invert --method laplace -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        filled, kept = (page.asarray() for page in file.pages)
    assert np.array_equal(kept, infrared)
    assert np.array_equal((filled != picture).any(axis=-1), infrared == 3000)


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_an_infrared_channel_marks_the_dust_and_is_not_filled(cli, route):
    picture, infrared = scan()
    tifffile.imwrite("in.tif", np.dstack([picture, infrared]), photometric="rgb", extrasamples=[0])
    marks = f"--mask-channel 3 --mask-threshold 50% --invert --method laplace {route}"
    cli(f"fill in.tif {marks} -o out.tif")
    filled = tifffile.imread("out.tif")
    assert np.array_equal(filled[..., 3], infrared)
    assert np.array_equal((filled[..., :3] != picture).any(axis=-1), infrared == 3000)
    assert "infrared" in cli(f"fill in.tif {marks} -o out.png").stderr
    assert np.array_equal(read_picture(Path("out.png"), "out").pages[0].pixels, filled[..., :3])


def test_a_maps_fourth_band_is_a_measurement(cli):
    bands = np.full((20, 20, 4), 900, np.uint16)
    bands[5:9, 5:9] = 0
    save_with("GTiff", "in.tif", bands, photometric="rgb", nodata=0)
    cli("fill in.tif --method laplace -o out.tif")
    assert (gdal_view("out.tif").pixels == 900).all()


def test_a_documents_grey_page_is_data_and_a_page_named_mask_is_not(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(scene())
        file.write(scene()[..., 0])
    with tifffile.TiffWriter(tmp_path / "b.tif") as file:
        for name in ("height", "Cloud mask"):
            file.write(scene()[..., 0], extratags=[(285, "s", 0, name)])
    found = [
        [(page.name, page.role) for page in read_picture(tmp_path / name, name).pages]
        for name in ("a.tif", "b.tif")
    ]
    assert found == [[("", "data")] * 2, [("height", "data"), ("Cloud mask", "flags")]]
