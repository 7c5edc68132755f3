"""`--optimal` and `--tonal`, and `graphfill.sample`."""

import csv
import shlex
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save, scattered
from PIL import Image
from scipy import sparse
from scipy.sparse.linalg import spsolve

import graphfill
from graphfill._util.threads import THREADS_VARIABLE

SHAPE = (56, 72)
LATTICES = ["--method laplace", "--connectivity 8", "--border wrap --method laplace", "--method biharmonic"]


@pytest.fixture
def photo(samples, cli):
    picture = load(samples / "astronaut.png")[40:152:2, 100:244:2]
    save("photo.png", picture)
    return picture


def score(cli, flags, name="photo.png"):
    cli(f"fill {name} {flags} -o out{Path(name).suffix} --report r.json")
    return results("r.json")[0]["psnr"]


def hills():
    rows, columns = np.indices(SHAPE)
    return (900 + 200 * np.sin(rows / 7) * np.cos(columns / 9) + 80 * (columns > 40)).astype(np.float32)


@pytest.mark.parametrize("lattice", LATTICES)
def test_the_places_beat_chance_and_the_values_add_to_that(cli, photo, lattice):
    rules = "--random 0.9", "--random 0.9 --tonal", "--optimal 0.9", "--optimal 0.9 --tonal"
    chance, toned, placed, both = (score(cli, f"{rule} {lattice}") for rule in rules)
    assert toned > chance + 1 and placed > chance + 4 and both > placed + 0.3


@pytest.mark.parametrize("lattice", LATTICES)
def test_the_saved_files_alone_give_the_same_picture(cli, photo, lattice):
    cli(f"fill photo.png --optimal 0.9 --tonal {lattice} --save-mask m.png --save-damaged d.png -o a.png")
    said = cli(f"fill d.png --mask m.png {lattice} -o b.png").stderr
    removed = load("m.png") > 0
    assert removed.sum() == round(0.9 * removed.size) and not load("d.png")[removed].any()
    assert np.array_equal(load("a.png"), load("b.png")) and "Warning" not in said
    assert (load("a.png") != photo)[~removed].mean() > 0.5


@pytest.mark.parametrize("name", ["d.gif", "d.jpg"])
def test_a_format_that_loses_the_values_gets_a_warning(cli, photo, name):
    assert "changed the values" in cli(f"fill photo.png --random 0.5 --tonal --save-damaged {name}").stderr


def test_a_mean_says_that_it_leaves_out_an_exact_picture(cli, photo):
    save("flat.png", np.full(SHAPE, 77, np.uint8))
    said = cli("fill photo.png flat.png --random 0.5 --method laplace --out-dir out").stderr
    table = cli("compare photo.png flat.png --random 0.5,0.9 --method laplace -o curves.svg").stdout
    assert "without 1 equal to the reference" in said and table.count("1 exact") == 2
    assert "laplace" not in Path("curves.svg").read_text()


def test_the_pixels_are_chosen_for_the_method(cli, photo):
    cli("mask photo.png --optimal 0.9 -o membrane.png")
    borrowed = score(cli, "--mask membrane.png --reference photo.png --method biharmonic")
    assert score(cli, "--optimal 0.9 --method biharmonic") > borrowed + 1


def test_the_values_are_those_of_least_squares(cli):
    truth = hills()[:20, :24].astype(float)
    save("hills.npy", truth)
    cli("fill hills.npy --random 0.9 --tonal --save-mask m.png -o out.npy")
    kept = load("m.png").ravel() == 0
    down, across = (np.diff(np.eye(length), axis=0) for length in truth.shape)
    laplacian = sparse.kronsum(across.T @ across, down.T @ down).tocsr()
    basis = np.eye(kept.size)[:, kept]
    basis[~kept] = -spsolve(laplacian[~kept][:, ~kept], laplacian[~kept][:, kept].toarray())
    best = basis @ np.linalg.lstsq(basis, truth.ravel())[0]
    assert np.abs(load("out.npy").ravel() - best).max() < 0.002 * np.ptp(truth)


def test_every_entrance_gives_one_mask_for_a_seed(cli, photo, monkeypatch):
    flags = "photo.png --optimal 0.9 --seed 3 --method biharmonic --tension 1"
    cli(f"fill {flags} --tonal --save-mask fill.png --save-damaged d.png -o a.png")
    assert "does not change the mask" in cli(f"mask {flags} --tonal -o mask.png").stderr
    monkeypatch.setenv(THREADS_VARIABLE, "1")
    settings = {"channel_axis": -1, "method": "biharmonic", "tension": 1}
    mask, values = graphfill.sample(photo, 0.9, seed=3, return_tonal=True, **settings)
    assert np.array_equal(mask, load("fill.png") > 0) and np.array_equal(mask, load("mask.png") > 0)
    assert np.array_equal(values[~mask], load("d.png")[~mask]) and np.array_equal(values[mask], photo[mask])
    assert not np.array_equal(mask, graphfill.sample(photo, 0.9, seed=4, **settings))


def test_the_report_says_that_the_rule_saw_the_picture(cli, photo):
    cli("fill photo.png --optimal 0.9 --save-mask m.png -o a.png --report r.json")
    (result,) = results("r.json")
    assert result["oracle"] and "saw the intact picture" in result["notices"][0]
    keys = "method", "fraction", "connectivity", "weights", "tonal"
    assert [result[key] for key in keys] == ["laplace", 0.9, 4, "isotropic", False]
    kept = load("m.png") == 0
    assert np.array_equal(load("a.png")[kept], photo[kept])
    cli("fill photo.png --circle 30,30,9 --tonal -o a.png --report r.json")
    assert results("r.json")[0]["oracle"] and results("r.json")[0]["tonal"]


def test_gaps_and_damage_are_neither_kept_nor_read(cli):
    sea, island, blot = ~disc(SHAPE, 30, 28, 25), disc(SHAPE, 66, 8, 3), disc(SHAPE, 30, 28, 4)
    sea &= ~island
    save("blot.png", blot)
    for name, junk in (("a", 0), ("b", 1e30)):
        heights = np.where(sea, -9999, np.where(blot, junk, hills())).astype(np.float32)
        tifffile.imwrite(f"{name}.tif", heights, extratags=[(42113, "s", 0, "-9999", True)])
        cli(f"fill {name}.tif --mask blot.png --optimal 0.9 --tonal --save-mask m.png -o {name}_out.tif")
    filled, kept = tifffile.imread("a_out.tif"), (load("m.png") == 0) & ~sea
    assert np.array_equal(filled, tifffile.imread("b_out.tif")) and np.array_equal(filled == -9999, sea)
    assert kept[island].any() and not kept[blot].any()
    assert kept.sum() == pytest.approx(0.1 * (~sea & ~blot).sum(), abs=1)
    assert np.sqrt(np.mean((filled - hills())[~sea & ~blot] ** 2)) < 15


def test_values_stay_within_the_limits_and_off_nodata(cli):
    squares = np.where(np.add(*(np.indices(SHAPE) // 9)) % 2, 200, 1).astype(np.uint8)
    tifffile.imwrite("a.tif", squares, extratags=[(42113, "s", 0, "0", True)])
    plain = score(cli, "--random 0.8 --method laplace", "a.tif")
    assert score(cli, "--random 0.8 --tonal --limits ,210", "a.tif") > plain + 0.2
    assert (tifffile.imread("out.tif").min(), tifffile.imread("out.tif").max()) == (1, 210)


def test_opacity_is_not_toned(cli, photo):
    alpha = np.uint8(255) * disc(SHAPE, 36, 28, 25)
    save("sprite.png", np.dstack([photo, alpha]))
    cli("fill sprite.png --optimal 0.8 --tonal --save-mask m.png --save-damaged d.png -o a.png")
    cli("fill d.png --mask m.png --method laplace -o b.png")
    kept = load("m.png") == 0
    assert np.array_equal(load("a.png")[kept, 3], alpha[kept]) and np.array_equal(
        load("a.png"), load("b.png")
    )
    assert graphfill.psnr(load("a.png")[..., :3], photo, mask=alpha, channel_axis=-1) > 26


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((300,), None), ((1, 1), None), ((2, 90), None), ((9, 14, 17), None), ((24, 20, 7), 2)],
)
@pytest.mark.parametrize("fraction", [0, 0.3, 0.9])
def test_any_array_loses_exactly_its_share(shape, axis, fraction):
    values = np.sin(sum(np.indices(shape)) ** 2 / sum(shape) / 4) * 1e300
    mask, toned = graphfill.sample(values, fraction, channel_axis=axis, return_tonal=True)
    assert mask.shape == shape[:axis] and mask.sum() == round(fraction * mask.size)
    if 0 < mask.sum() < mask.size:
        errors = [
            np.std((graphfill.inpaint(given, removed, channel_axis=axis, method="laplace") - values) / 1e300)
            for given, removed in ((toned, mask), (values, mask), (values, scattered(mask.shape, fraction)))
        ]
        assert errors[0] <= errors[1] < 0.9 * errors[2]


def test_a_flat_picture_stays_flat(cli):
    save("flat.png", np.full(SHAPE, 77, np.uint8))
    cli("fill flat.png --optimal 0.99 --tonal -o a.png")
    assert (load("a.png") == 77).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--optimal 95", "from 0 to 1"),
        ("--optimal nan", "--optimal must be a number"),
        ("--optimal 0.9 --random 0.5", "--random would remove"),
        ("--optimal 0.9 --dilate 1", "--dilate would remove"),
        ("--optimal 0.9 --graph sphere", "needs a lattice"),
        ("--box 1,1,5,5 --tonal", "needs a sampling rule"),
        ("--random 0.9 --tonal --method patch", "laplace or biharmonic"),
        ("--random 0.9 --tonal --oracle", "equal weights"),
        ("--random 0.9 --tonal --content classes", "content is classes"),
    ],
)
def test_what_cannot_be_optimised_is_refused(cli, photo, flags, words):
    assert words in cli(f"fill photo.png {flags} -o a.png", exit_code=2).stderr
    assert not Path("a.png").exists()


def test_chosen_pixels_are_no_trial_for_the_estimate(cli, photo):
    assert "no fair trial" in cli("fill photo.png --optimal 0.9 --estimate --report r.json").stderr
    assert results("r.json")[0]["psnr_hole_estimate"] is None


@pytest.mark.parametrize("command", ["fill --tonal", "mask", "compare --tonal --method laplace"])
def test_progress_rises_in_small_steps(cli, photo, monkeypatch, command):
    shares = [0]
    for module in ("running", "comparing"):
        monkeypatch.setattr(f"graphfill.cli.{module}.progress_bar", lambda *_: nullcontext(shares.append))
    cli(f"{command} photo.png --optimal 0.9")
    assert 0 <= np.diff(shares).min() < np.diff(shares).max() < 0.1 and shares[-1] > 0.9


def test_each_row_of_a_comparison_repeats_by_its_own_command(cli, photo):
    table = cli("compare photo.png --random 0.9 --optimal 0.9 --connectivity 4,8 -o s.png --report r.json")
    rows = results("r.json")
    assert len(rows) == 6 and "biharmonic, optimal" in table.stdout
    assert sorted(row["rule"] for row in rows) == ["optimal"] * 3 + ["random"] * 3
    for row in rows:
        cli(shlex.join(shlex.split(row["command"])[1:]), "--report", "again.json")
        assert results("again.json")[0]["psnr"] == pytest.approx(row["psnr"])
    width, height = Image.open("s.png").size
    assert height > width


def test_compare_sweeps_the_weights_and_the_thresholds(cli, photo):
    sweep = "--low-gradient 30%,60% --weights isotropic,anisotropic --beta 5,30 --oracle --method laplace"
    table = cli(f"compare photo.png {sweep} --report r.csv -o curves.svg").stdout
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    found = sorted((row["weights"], row["beta"], row["oracle"], row["connectivity"]) for row in rows)
    weighted = [("anisotropic", beta, "true", "4") for beta in ("30.0", "30.0", "5.0", "5.0")]
    assert found == weighted + [("isotropic", "", "false", "4")] * 2
    assert [line.split("%")[0][-2:] for line in table.splitlines()[1:]] == ["40"] * 3 + ["70"] * 3
    assert {row["rule"] for row in rows} == {"low-gradient 30%", "low-gradient 60%"}
    assert "Pixels missing" in Path("curves.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--solver amg", "patch does not use --solver amg"),
        ("--solver cholesky --method biharmonic", "so direct has solved it"),
        ("--solver amg --method laplace", None),
        ("--method patch", None),
    ],
)
def test_a_solver_that_does_not_give_the_result_gets_a_notice(cli, photo, flags, words):
    cli(f"fill photo.png --random 0.5 {flags} --report r.json")
    notices = results("r.json")[0]["notices"]
    assert words in notices[0] if words else not notices
