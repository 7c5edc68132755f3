import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, results, save, scene
from PIL import Image

import graphfill
from graphfill.solvers import linear

HOLE = disc((40, 48), 20, 18, 5)
REPORT_KEYS = (
    "input output status error method oracle missing filled peak mse psnr psnr_hole psnr_hole_estimate "
    "iterations seconds"
)


@pytest.fixture(autouse=True)
def inputs(cli):
    save("truth.png", scene(channels=3))
    save("photo.png", scene(channels=3) * ~HOLE[..., None])
    save("mask.png", HOLE)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_the_main_job(cli):
    run = cli("fill photo.png --mask mask.png --reference truth.png -o new/restored.png --report r.json")
    restored, truth = load("new/restored.png"), load("truth.png")
    assert np.array_equal(restored, graphfill.inpaint(truth, HOLE, channel_axis=-1))
    (result,) = results("r.json")
    assert set(REPORT_KEYS.split()) <= set(result)
    errors = (restored - truth.astype(float)) ** 2
    assert result["psnr"] == pytest.approx(10 * np.log10(255**2 / errors.mean()))
    assert result["psnr_hole"] == pytest.approx(10 * np.log10(255**2 / errors[HOLE].mean()))
    assert (result["missing"], result["filled"], result["peak"], result["oracle"]) == (81, 81, 255, False)
    assert run.stdout == "" and f"PSNR {result['psnr']:.2f} dB" in run.stderr


def test_without_a_reference_there_is_no_psnr(cli):
    run = cli("fill photo.png --mask mask.png --report -")
    assert json.loads(run.stdout)["results"][0]["psnr"] is None
    assert "PSNR" not in run.stderr and Path("photo_filled.png").exists()


def test_quiet_says_nothing(cli):
    assert cli("fill photo.png --mask mask.png --quiet").output == ""


def test_the_csv_has_the_jsons_columns_and_names_stay_text(cli):
    Path("photo.png").rename("=1+1.png")
    for report in ("r.csv", "r.json"):
        cli(f"fill =1+1.png --mask mask.png --report {report}")
    (row,) = csv.DictReader(io.StringIO(Path("r.csv").read_text()))
    assert list(row) == list(results("r.json")[0])
    assert (row["input"], row["psnr"], row["oracle"]) == ("'=1+1.png", "", "false")


@pytest.mark.parametrize(
    "line",
    [
        "fill truth.png --random 0.6 --seed 7 --circle 5,5,3 --circle 30,9,2.5 --add-noise 30",
        "fill photo.png --value '#000000' --dilate 1 --no-equalize --beta 7.5 --border wrap",
        "smooth truth.png --low-gradient 12% --connectivity 8",
    ],
)
def test_the_reports_command_repeats_the_run(cli, line):
    cli(line + " -o 'it is.png' --report r.json")
    first = Path("it is.png").read_bytes()
    Path("it is.png").unlink()
    cli(results("r.json")[0]["command"].removeprefix("graphfill "))
    assert Path("it is.png").read_bytes() == first


def test_saved_files_show_what_was_removed(cli):
    cli("fill truth.png --random 0.5 --seed 3 --save-mask m.png --save-damaged d.png -o a.png")
    cli("mask truth.png --random 0.5 --seed 3 -o same.png")
    removed = load("m.png") > 0
    assert np.array_equal(load("same.png"), load("m.png")) and removed.mean() == 0.5
    assert np.array_equal(load("d.png"), load("truth.png") * ~removed[..., None])
    cli("fill d.png --mask m.png -o b.png")
    assert np.array_equal(load("a.png"), load("b.png"))


@pytest.mark.parametrize("option", ["--oracle", "--guide truth.png"])
def test_the_report_says_when_the_truth_shaped_the_graph(cli, option):
    cli(f"fill truth.png --circle 20,18,5 {option} --report r.json")
    assert results("r.json")[0]["oracle"] is True


def test_lattice_options_select_laplace_and_the_summary_says_so(cli):
    assert "laplace (selected by" in cli("fill photo.png --mask mask.png --connectivity 8").stderr


def test_standard_input_and_output(cli):
    run = cli("fill - --mask mask.png -o -", stdin=Path("photo.png").read_bytes())
    cli("fill photo.png --mask mask.png")
    assert run.stdout_bytes == Path("photo_filled.png").read_bytes()


def test_an_empty_mask_copies_even_a_jpeg_exactly(cli):
    save("a.jpg", scene(channels=3))
    save("empty.png", HOLE & False)
    assert "Warning" in cli("fill a.jpg --mask empty.png").stderr
    assert Path("a_filled.jpg").read_bytes() == Path("a.jpg").read_bytes()


def test_an_experiment_on_a_jpeg_is_written_as_png_and_psnr_is_of_the_file(cli):
    save("a.jpg", scene(channels=3))
    cli("fill a.jpg --random 0.1")
    assert Image.open("a_filled.png").format == "PNG"
    cli("fill a.jpg --random 0.1 -o b.jpg --quality 20 --report r.json")
    assert results("r.json")[0]["psnr"] == pytest.approx(
        graphfill.psnr(load("b.jpg"), load("a.jpg")), abs=0.05
    )


def test_damage_under_a_mask_is_not_taken_for_the_truth(cli):
    cli("fill photo.png --mask mask.png --circle 40,30,3 --report r.json")
    assert results("r.json")[0]["psnr_hole"] > 30


def test_inks_are_blanked_black_and_an_rgb_output_can_be_skipped(cli):
    Image.open("truth.png").convert("CMYK").save("inks.tif")
    for _ in range(2):
        cli("fill inks.tif --circle 20,18,5 -o rgb.png --save-damaged d.png --skip-existing --report r.json")
    assert load("d.png")[HOLE].max() == 0
    assert results("r.json")[0]["status"] == "skipped"


def test_an_input_is_replaced_when_named(cli):
    cli("fill photo.png --mask mask.png -o photo.png")
    assert load("photo.png")[HOLE].min() > 0


@pytest.mark.parametrize(
    ("options", "exit_code", "words"),
    [
        ("photo.png", 2, "--mask"),
        ("photo.png --invert", 2, "--mask"),
        ("photo.png --random 90", 2, "fraction"),
        ("photo.png --random nan", 2, "--random"),
        ("photo.png --circle 1,2", 2, "X,Y,R"),
        ("photo.png --value red", 2, "R,G,B"),
        ("photo.png --mask mask.png --oracle", 2, "--reference"),
        ("photo.png --mask mask.png -o - --report -", 2, "standard output"),
        ("photo.png --mask mask.png -o a.png --out-dir b", 2, "conflict"),
        ("photo.png --mask mask.png -o a.xyz", 2, "--format"),
        ("photo.png --mask mask.png -o a.png --save-mask a.png", 2, "two outputs"),
        ("photo.png --mask mask.png --report r.txt", 2, ".json"),
        ("photo.png --mask mask.png --method patch --beta 3", 2, "cannot honour"),
        ("photo.png truth.png --mask mask.png -o a.png", 2, "--out-dir"),
        ("'' --mask mask.png", 2, "empty"),
        ("photo.png --mask mask.png -o new/", 2, "--out-dir"),
        ("absent.png --mask mask.png", 3, "absent.png"),
        ("photo.png --mask absent.png", 3, "absent.png"),
        ("mask.png --mask mask.png", 3, "own mask"),
        ("photo.png --random 1", 3, "photo.png: No pixel is known"),
        ("photo.png --alpha", 3, "no alpha"),
        ("photo.png --mask mask.png --dtype float32 -o a.png", 3, "would be written with float32"),
        ("photo.png --mask mask.png --graph bayer", 3, "one channel"),
        ("photo.png --mask mask.png --max-pixels 100", 3, "--max-pixels"),
        ("photo.png --mask mask.png -o truth.png/a.png", 3, "not a folder"),
        ("photo.png --mask mask.png --report truth.png/r.json", 3, "not a folder"),
        ("photo.png --mask mask.png --out-dir .", 3, "replace the input"),
        ("photo.png --mask mask.png --save-mask mask.png", 3, "replace the input"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(cli, options, exit_code, words):
    before = files()
    assert words in cli(f"fill {options}", exit_code=exit_code).stderr
    assert files() == before


def test_non_convergence_is_exit_4_and_never_a_picture(cli, monkeypatch):
    monkeypatch.setitem(linear._MAX_ITERATIONS, "amg", 1)
    before = files()
    cli(
        "fill truth.png --random 0.9 --method laplace --solver amg --save-mask m.png --report r.json",
        exit_code=4,
    )
    assert files() == before


def test_score_judges_any_tools_output(cli):
    run = cli("score photo.png truth.png --mask mask.png --report r.json")
    (result,) = results("r.json")
    photo, truth = load("photo.png"), load("truth.png")
    assert result["psnr"] == pytest.approx(graphfill.psnr(photo, truth))
    assert result["psnr_hole"] == pytest.approx(graphfill.psnr(photo[HOLE], truth[HOLE]))
    assert 0 < result["ssim"] < 1 and f"SSIM {result['ssim']:.4f}" in run.stdout
    assert json.loads(cli("score truth.png truth.png --report -").stdout)["results"][0]["psnr"] is None
    save("small.png", scene((9, 9), 3))
    assert "9x9" in cli("score photo.png small.png", exit_code=3).stderr


def test_score_compares_depths_on_one_scale(cli):
    save("deep.png", scene().astype(np.uint16) * 257)
    save("shallow.png", scene())
    assert "equal" in cli("score shallow.png deep.png").stdout


def test_help_loads_no_numpy_and_opens_with_examples():
    program = (
        "import sys; from graphfill.cli import graphfill\n"
        "for line in ([], ['fill']): graphfill([*line, '--help'], standalone_mode=False)\n"
        "sys.exit('numpy' in sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert shown.index("Examples:") < shown.index("Common options") < shown.index("--beta")


def test_the_shell_completes_methods(monkeypatch):
    words = {
        "_GRAPHFILL_COMPLETE": "bash_complete",
        "COMP_WORDS": "graphfill fill --method bi",
        "COMP_CWORD": "3",
    }
    run = subprocess.run(
        [sys.executable, "-m", "graphfill"], env=words, capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == ["plain,biharmonic"]


def test_a_lossy_picture_gets_advice_to_dilate(cli):
    save("a.jpg", scene())
    save("m.png", np.indices(scene().shape[:2])[0] == 9)
    assert "--dilate 2" in cli("fill a.jpg --mask m.png --method laplace").stderr
    assert "--dilate" not in cli("fill a.jpg --mask m.png --method laplace --dilate 2").stderr


def test_scoring_grey_against_colour_is_announced(cli):
    save("colour.png", np.dstack([scene(), scene(), 255 - scene()]))
    save("grey.png", scene())
    assert "Only one picture is grey" in cli("score grey.png colour.png").stderr


def test_a_world_file_is_carried_and_makes_the_picture_data(cli):
    save("map.png", scene())
    Path("map.pgw").write_text("1\n0\n0\n-1\n500\n900\n")
    cli("fill map.png --circle 9,9,3 --report r.json -o out.png")
    assert Path("out.pgw").read_text() == Path("map.pgw").read_text()
    assert results("r.json")[0]["details"]["content"] == "data"


def test_the_summary_says_when_a_rule_makes_data_of_a_photograph(cli):
    save("grey.png", np.where(disc((40, 48), 9, 9, 3), 0, scene()))
    assert "as data because of --value" in cli("fill grey.png --value 0").stderr
    assert "as data" not in cli("fill grey.png --value 0 --content photo").stderr


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
def test_errors_are_reported_in_the_datas_units_as_score_gives_them(cli, monkeypatch, way):
    monkeypatch.setattr("graphfill.layer._STRIP_BYTES", 1500)
    truth, void = scene().astype(np.float32), disc((40, 48), 20, 20, 6)
    truth[:2] = 0
    save("truth.npy", truth)
    save("depth.npy", np.where(void, 0, truth))
    save("void.png", void)
    said = cli(
        f"fill depth.npy --value 0 --reference truth.npy --method laplace {way} --report r.json"
    ).stderr
    cli("score depth_filled.npy truth.npy --value 0 --mask void.png --report s.json")
    (filled,), (scored,), errors = (
        results("r.json"),
        results("s.json"),
        (load("depth_filled.npy") - truth)[void],
    )
    wanted = {
        "rmse_hole": np.sqrt(np.mean(errors**2)),
        "mae_hole": abs(errors).mean(),
        "bias_hole": errors.mean(),
    }
    for key in (*wanted, "psnr", "ssim"):
        assert (
            filled[key] == pytest.approx(scored[key]) == pytest.approx(wanted.get(key, filled[key]), rel=1e-5)
        )
    assert f"RMSE {wanted['rmse_hole']:.4g}" in said


@pytest.mark.parametrize("command", ["fill", "mask", "compare", "smooth", "score"])
def test_the_short_help_fits_one_screen(cli, command):
    brief, full = (cli(f"{command} {flag}").stdout for flag in ("-h", "--help"))
    assert len(brief.splitlines()) <= 24 and "--max-pixels" in full and "--max-pixels" not in brief
