from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest


def rows(text):
    return [line.split(",") for line in text.splitlines()]


@pytest.fixture
def circuit(cli):
    Path("edges.csv").write_text("source,target,weight\nin,=mid,1\nout,=mid,3\n")
    Path("values.csv").write_text("node,value\nin,0\nout,-4\n")
    return "interpolate --edges edges.csv --values values.csv"


def test_a_divider_gives_its_voltages_and_currents(cli, circuit):
    written = cli(f"{circuit} --currents amps.csv").stdout
    assert rows(written) == [["node", "value"], ["in", "0.0"], ["'=mid", "-3.0"], ["out", "-4.0"]]
    assert rows(Path("amps.csv").read_text())[1:] == [["in", "'=mid", "3.0"], ["out", "'=mid", "-3.0"]]


@pytest.mark.parametrize(
    "flags",
    [
        "-o values.csv",
        "--currents -",
        "--currents a.csv --method tv",
        "--grid 4x4",
        "--mesh a.obj",
        "-o a.png",
    ],
)
def test_conflicts_write_nothing(cli, circuit, flags):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli(f"{circuit} {flags}", exit_code=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_component_with_no_value_is_named(cli, circuit):
    Path("edges.csv").write_text("in,out\nlost,alone\n")
    assert "edges.csv: Node 'lost' and 1 more" in cli(circuit, exit_code=3).stderr


def test_a_mesh_and_points_with_their_own_values(cli):
    vertices = "0 0 0\n4 0 0\n0 4 0\n1 1 0\n"
    Path("fan.off").write_text(f"OFF\n4 3 0\n{vertices}3 0 1 3\n3 1 2 3\n3 2 0 3\n")
    Path("values.csv").write_text("0,0\n1,8\n2,0\n")
    assert float(rows(cli("interpolate --mesh fan.off --values values.csv").stdout)[4][1]) == pytest.approx(2)
    Path("places.csv").write_text("lon,lat,value\n179,0,0\n-179,0,6\n180,0,\n")
    assert float(rows(cli("interpolate --points places.csv").stdout)[3][1]) == pytest.approx(3)


def test_label_writes_a_row_for_every_point(cli):
    np.save("points.npy", [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]])
    Path("few.csv").write_text("index,label\n0,=cat\n5,-2\n")
    cli("label points.npy --labels few.csv -o all.csv")
    table = rows(Path("all.csv").read_text())
    assert table[:2] == [["index", "label", "confidence"], ["0", "'=cat", "1.0"]]
    assert [row[1] for row in table[1:]] == ["'=cat"] * 3 + ["-2"] * 3


def test_a_grid_recovers_a_plane_with_y_upwards(cli):
    Path("samples.csv").write_text("x,y,value\n0,0,0\n30,0,30\n0,10,50\n12,5,36\n12,5,38\n")
    cli("interpolate --points samples.csv --grid 31x21 -o plane.tif")
    y, x = np.mgrid[10:0:21j, 0:30:31j]
    assert iio.imread("plane.tif") == pytest.approx(x + 5 * y, abs=1e-3)
    warning = cli("interpolate --points samples.csv --grid 3x3 --bounds 0,20,0,10 -o few.npy").stderr
    assert "1 samples are unused" in warning and np.load("few.npy")[1, 1] == 37


@pytest.mark.parametrize("method", ["auto", "laplace", "wgl", "lipschitz", "tv"])
def test_a_global_grid_has_no_seam(cli, method):
    Path("samples.csv").write_text("lon,lat,value\n175,5,1\n-5,5,0\n-5,85,0.5\n")
    cli(f"interpolate --points samples.csv --grid 36x18 --method {method} -o globe.npy")
    globe = np.load("globe.npy")
    assert (globe[8, 35], globe[8, 17]) == pytest.approx((1, 0))
    assert globe[:, 0] == pytest.approx(globe[:, 34], abs=1e-3)


def test_a_png_says_how_it_was_stretched(cli):
    Path("samples.csv").write_text("0,0,-1.5\n1,1,2.5\n")
    said = cli("interpolate --points samples.csv --grid 4x4 --method laplace -o map.png").stderr
    assert "black is -1.5 and white is 2.5" in said
    assert iio.imread("map.png")[[3, 0], [0, 3]].tolist() == [0, 65535]


LINE = "x,y\n0,0\n1,0\n9,0\n10,0\n"


def test_ids_that_could_be_taken_for_row_numbers_are_refused(cli):
    Path("p.csv").write_text("id,x\n1,0\n2,1\n3,9\n4,10\n")
    Path("l.csv").write_text("id,label\n2,a\n3,b\n")
    assert "ambiguous" in cli("label p.csv --labels l.csv", exit_code=3).stderr


def test_a_blank_row_among_points_is_named(cli):
    Path("p.csv").write_text(LINE.replace("9,0", ",\n9,0"))
    Path("l.csv").write_text("index,label\n0,a\n3,b\n")
    assert "p.csv, line 4" in cli("label p.csv --labels l.csv").stderr


def test_one_and_one_point_zero_are_one_class(cli):
    Path("p.csv").write_text(LINE)
    Path("l.csv").write_text("index,label\n0,1\n1,1.0\n3,2\n")
    assert "in 2 classes" in cli("label p.csv --labels l.csv").stderr


def test_a_column_with_gaps_is_to_be_named_value(cli):
    Path("p.csv").write_text("x,y,temp\n0,0,5\n1,0,\n2,0,7\n3,0,8\n")
    assert "name it value" in cli("interpolate --points p.csv", exit_code=3).stderr


def values_of(result):
    return [float(row[1]) for row in rows(result.stdout)[1:]]


def test_a_height_beside_longitudes_is_a_coordinate_only_on_request(cli):
    Path("p.csv").write_text("lon,lat,elev,value\n7,47,100,0\n9,47,2000,10\n7.01,47,1990,\n")
    run = cli("interpolate --points p.csv")
    assert "coordinates are lon, lat." in run.stderr and "leave out elev" in run.stderr
    asked = cli("interpolate --points p.csv --columns lon,lat,elev")
    assert values_of(run)[2] < 3 and values_of(asked)[2] > 7 and "Warning" not in asked.stderr


def test_a_further_coordinate_beside_x_and_y_is_warned_of(cli):
    Path("p.csv").write_text("x,y,year,value\n0,0,1900,0\n9,0,2020,10\n1,0,2019,\n")
    assert (
        "also count year. If that is not meant, add --columns x,y" in cli("interpolate --points p.csv").stderr
    )
    run = cli("interpolate --points p.csv --columns x,y --limits 4,")
    assert values_of(run) == [0, 10, 4]


def test_a_system_in_degrees_puts_points_on_the_sphere(cli):
    Path("p.csv").write_text("x,y,value\n179,0,0\n-179,0,6\n180,0,\n")
    assert values_of(cli("interpolate --points p.csv --crs EPSG:4326"))[2] == pytest.approx(3)


@pytest.mark.parametrize("top", ["name,x,y,value\n", "Survey,2020\n\nname,a,b,value\n"])
def test_a_first_point_with_no_value_is_kept_before_a_blank_line(cli, top):
    Path("p.csv").write_text(f"{top}A,0,0,\n\nB,1,0,10\nC,2,0,\nD,3,0,30\n")
    first, *others = values_of(cli("interpolate --points p.csv"))
    assert 10 <= first < 20 and others[::2] == [10, 30]
