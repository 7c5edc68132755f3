import csv
import json
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from helpers import load, results, save, scattered, scene
from skimage.metrics import structural_similarity

from graphfill.errors import ConvergenceError
from graphfill.inpainting import methods

SHAPE = (72, 96)
QUICK = "--method nearest,laplace --method biharmonic"


@pytest.fixture(autouse=True)
def files(cli):
    save("a.png", scene(SHAPE))
    save("m.png", scattered(SHAPE, 0.4))


def by_method(path="r.json"):
    return {result["settings"]["method"]: result for result in results(path)}


def test_each_row_is_what_its_own_fill_command_gives(cli):
    table = cli(f"compare a.png --random 0.6 --seed 3 {QUICK} --report r.json").stdout.splitlines()
    compared = results("r.json")
    assert [each["psnr"] for each in compared] == sorted((each["psnr"] for each in compared), reverse=True)
    assert table[0].split() == ["method", "PSNR", "dB", "in", "holes", "SSIM", "seconds", "detail"]
    for line, result in zip(table[1:], compared, strict=True):
        cli(result["command"].removeprefix("graphfill"), "-o", "alone.png", "--report", "alone.json")
        (alone,) = results("alone.json")
        assert list(alone) == list(result)
        assert (alone["psnr"], alone["psnr_hole"]) == (result["psnr"], result["psnr_hole"])
        ssim = structural_similarity(
            load("alone.png"), load("a.png"), gaussian_weights=True, use_sample_covariance=False
        )
        figures = [f"{alone['psnr']:.2f}", f"{alone['psnr_hole']:.2f}", f"{ssim:.4f}"]
        assert line.split()[:4] == [alone["method"], *figures]


def test_with_no_reference_it_ranks_by_the_estimate(cli):
    run = cli(f"compare a.png --mask m.png {QUICK} --report r.csv")
    with Path("r.csv").open() as report:
        rows = list(csv.DictReader(report))
    estimates = [float(row["psnr_hole_estimate"]) for row in rows]
    assert estimates == sorted(estimates, reverse=True)
    assert (rows[-1]["method"], rows[-1]["psnr"]) == ("nearest", "")
    assert "estimated PSNR" in run.stdout
    assert "ranked by an estimate" in run.stderr


def test_with_no_fair_trial_it_does_not_rank(cli):
    save("half.png", np.indices(SHAPE)[1] < 48)
    run = cli(f"compare a.png --mask half.png {QUICK}")
    assert "not ranked" in run.stderr
    assert [line.split()[0] for line in run.stdout.splitlines()[1:]] == ["nearest", "laplace", "biharmonic"]


def test_an_option_goes_to_the_methods_that_honour_it(cli):
    cli(f"compare a.png --random 0.5 {QUICK} --report plain.json")
    said = cli(f"compare a.png --random 0.5 {QUICK} --tension 0 --oracle --report r.json").stderr
    plain, tuned = by_method("plain.json"), by_method()
    assert {name for name in plain if plain[name]["psnr"] != tuned[name]["psnr"]} == {"laplace", "biharmonic"}
    assert [name for name in tuned if tuned[name]["oracle"]] == ["laplace"]
    assert "--tension applies to biharmonic" in said


def test_the_usual_methods_follow_the_graph_and_the_options(cli, monkeypatch):
    run = methods.run
    monkeypatch.setattr(methods, "run", lambda problem, options: run(problem, type(options)("laplace")))
    cli("compare a.png --random 0.5 --beta 5 --label-weight 2 --report r.json")
    assert set(by_method()) == {"auto", "laplace", "biharmonic", "edge", "patch", "wgl"}
    assert [name for name, result in by_method().items() if "beta" in result["settings"]] == ["laplace"]
    cli("compare a.png --random 0.5 --graph sphere --report r.json")
    assert "edge" not in by_method()


def test_the_time_leaves_out_loading_code(cli, monkeypatch):
    clock, run = [0], methods.run

    def slow_at_first(problem, options):
        clock[0] += 1 if "a_late_import" in sys.modules else 100
        monkeypatch.setitem(sys.modules, "a_late_import", ModuleType("a_late_import"))
        return run(problem, options)

    monkeypatch.setattr(methods, "run", slow_at_first)
    monkeypatch.setattr("graphfill.pipeline.fill.time", SimpleNamespace(perf_counter=lambda: clock[0]))
    cli(f"compare a.png --random 0.5 {QUICK} --report r.json")
    assert [result["seconds"] for result in results("r.json")] == [1, 1, 1]


def test_a_method_that_fails_is_listed_and_the_rest_go_on(cli, monkeypatch):
    run = methods.run

    def failing(problem, options):
        if options.method == "nearest":
            raise ConvergenceError("It stalled.")
        return run(problem, options)

    monkeypatch.setattr(methods, "run", failing)
    said = cli(f"compare a.png --random 0.5 {QUICK} -o sheet.png --report r.json", exit_code=1).stderr
    assert [result["status"] for result in results("r.json")] == ["ok", "ok", "failed"]
    assert "by nearest: It stalled." in said
    cli("compare a.png --random 0.5 --method nearest -o none.png --report none.json", exit_code=4)
    assert not list(Path().glob("none.*"))


def test_fractions_and_repeats_give_a_plot(cli):
    command = "compare a.png --random 0.8,0.2 --random 0.5 --repeats 2 --seed 4 --method laplace,nearest"
    table = cli(f"{command} -o plot.svg --report r.json").stdout.splitlines()
    runs = [each for each in results("r.json") if each["method"] == "laplace"]
    masks = [(each["settings"]["random"], each["settings"]["seed"]) for each in runs]
    assert masks == [(fraction, seed) for fraction in (0.2, 0.5, 0.8) for seed in (4, 5)]
    assert len({each["psnr"] for each in runs}) == 6
    assert len(table) == 7
    assert table[1].split()[:3] == ["laplace", "20%", f"{(runs[0]['psnr'] + runs[1]['psnr']) / 2:.2f}"]
    assert all(word in Path("plot.svg").read_text() for word in ("laplace", "nearest", "PSNR (dB)"))


def test_a_plot_without_matplotlib_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = cli(f"compare a.png --random 0.2,0.5 {QUICK} -o plot.png", exit_code=3)
    assert '"plot" extra' in run.stderr
    assert not run.stdout
    assert "needs matplotlib" in cli(f"compare a.png --random 0.2,0.5 {QUICK} --report r.html").stderr


def test_standard_output_carries_one_thing(cli):
    run = cli(f"compare - --random 0.5 {QUICK} --report -", stdin=Path("a.png").read_bytes())
    assert len(json.loads(run.stdout)["results"]) == 3
    assert "SSIM" in run.stderr
    assert cli(f"compare a.png --random 0.5 {QUICK} -o -").stdout_bytes.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "exit_code", "words"),
    [
        ("a.png --mask m.png --method laplace,telea", 2, "telea"),
        ("a.png --mask m.png --method laplace,nearest --tension 1", 2, "cannot honour --tension"),
        ("a.png --mask m.png --method edge --graph sphere", 2, "does not run on"),
        ("a.png --mask m.png --repeats 3", 2, "needs --random"),
        ("a.png --random 0.5,1.5", 2, "from 0 to 1"),
        ("a.png --random 0.2,0.5 -o plot.gif", 2, "is a plot"),
        ("a.png --random 0.5 -o sheet.txt", 2, "no picture format"),
        ("a.png --random 0.5 -o - --report -", 2, "standard output"),
        ("- --random 0.2,0.5", 2, "only once"),
        (". --random 0.5 -o sheet.png", 2, "shows one picture"),
        ("a.png --random 0.5 -o a.png", 3, "would replace the input"),
        ("a.png --random 0", 3, "nothing to compare"),
        ("gone.png --random 0.5", 3, "does not exist"),
    ],
)
def test_refusals(cli, arguments, exit_code, words):
    assert words in cli(f"compare {arguments}", exit_code=exit_code).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "m.png"]


def test_a_folder_is_swept_and_averaged(cli):
    for seed in range(2):
        save(f"set/{seed}.png", scene(seed=seed) // (1 + seed))
    line = "compare set --random 0.5 --oracle --beta 5,20 --connectivity 4,8 --method laplace,nearest"
    lines = cli(f"{line} --report r.json -o curves.svg").stdout.splitlines()
    rows = results("r.json")
    assert len(rows) == 2 * 5 and len(lines) == 1 + 5
    assert {(row["fraction"], row["beta"]) for row in rows} == {(0.5, 5), (0.5, 20), (0.5, None)}
    mean = np.mean(
        [row["psnr"] for row in rows if (row["beta"], row["settings"].get("connectivity")) == (5, 8)]
    )
    assert any(line.split()[2:6] == ["8", "5", "2", f"{mean:.2f}"] for line in lines)


def test_texture_joins_for_a_photograph_and_detail_is_shown(cli):
    save("photo.png", scene((64, 64)))
    save("grid.npy", scene((64, 64)))
    assert "detail" in cli("compare photo.png --circle 20,30,8 --report r.json").stdout
    ratios = {row["settings"]["method"]: row["detail_ratio"] for row in results("r.json")}
    assert ratios["laplace"] < 0.3 < ratios["texture"]
    assert "texture" not in cli("compare grid.npy --circle 20,30,8").stdout
