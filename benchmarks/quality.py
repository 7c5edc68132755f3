"""The default fill's accuracy beside its peers': `python -m benchmarks.quality [SECTION...] [--effort E]`."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import cv2
import numpy as np
from skimage.restoration import inpaint_biharmonic

from benchmarks import masks
from benchmarks.common import (
    bench_mask,
    blanked,
    data_folder,
    filled,
    print_table,
    psnr,
    read,
    read_bands,
    read_folder,
    timed,
    verdict,
)
from benchmarks.pictures import varied_pictures
from graphfill._util.arrays import Array, BoolArray

Tool = Callable[[Array, BoolArray], Array]

BENCH_TARGETS = {"random50": 33.4, "random90": 24.4, "scratches": 38.0, "blocks": 33.2}
NETWORK_CASES = {"barbara": 50, "butterfly_gray": 75, "butterfly_color": 80}
BARBARA_TARGET = 38.0
TERRAINS = ("vinschgau", "pysheds", "luxembourg")
# The radii of the voids, and how far apart they lie
VOIDS = ((3, 20), (8, 50), (20, 70))
LEAST_MEAN_LEAD, LEAST_LEAD = 0.8, -0.5
OTHER_MASKS: dict[str, Callable[[masks.Shape], BoolArray]] = {
    "text": masks.text,
    "bold text": partial(masks.text, size=34, bold=1),
    "dust of radius 2 to 8": partial(masks.dust, count=50),
    **{f"random {share}%": partial(masks.scattered, fraction=share / 100) for share in (10, 30, 70, 95)},
}


ours = partial(filled, grain=False)


def frequency_selective(image: Array, missing: BoolArray, mode: int = cv2.xphoto.INPAINT_FSR_FAST) -> Array:
    """OpenCV's FSR, which takes blue first and a mask of the known pixels."""
    order = np.s_[..., ::-1] if image.ndim == 3 else np.s_[...]
    result = np.zeros_like(image)
    cv2.xphoto.inpaint(np.ascontiguousarray(image[order]), (~missing).astype(np.uint8), result, mode)
    return result[order]


def telea(image: Array, missing: BoolArray) -> Array:
    return cv2.inpaint(image, missing.astype(np.uint8), 3, cv2.INPAINT_TELEA)


def biharmonic(image: Array, missing: BoolArray) -> Array:
    result = inpaint_biharmonic(image.astype(float), missing, channel_axis=-1 if image.ndim == 3 else None)
    return np.rint(result).astype(np.uint8) if image.dtype == np.uint8 else result


def score(tool: Tool, truth: Array, missing: BoolArray) -> tuple[float, float]:
    """The whole picture's PSNR with its known pixels put back, and the seconds that the fill took."""
    damaged = blanked(truth, missing)
    run = timed(lambda: tool(damaged, missing))
    damaged[missing] = run.result[missing]
    return psnr(damaged, truth), run.seconds


def scores_on_bench(data: Path, tool: Tool) -> tuple[list[float], float]:
    """Each mask's mean PSNR, and the total seconds."""
    pictures = read_folder(data / "bench/images")
    holes = [bench_mask(data, name) for name in BENCH_TARGETS]
    # Compiling and loading are not part of a fill.
    tool(blanked(pictures[0], holes[-1]), holes[-1])
    results = np.array([[score(tool, picture, missing) for picture in pictures] for missing in holes])
    return results[..., 0].mean(axis=1).tolist(), float(results[..., 1].sum())


def bench_table(title: str, data: Path, tools: dict[str, Tool]) -> dict[str, tuple[list[float], float]]:
    results = {name: scores_on_bench(data, tool) for name, tool in tools.items()}
    rows = [(name, *means, seconds) for name, (means, seconds) in results.items()]
    print_table(title, ("Tool", *BENCH_TARGETS, "Total seconds"), rows)
    return results


def bench(data: Path, default: Tool) -> None:
    tools = {"OpenCV Telea": telea, "scikit-image": biharmonic, "OpenCV fast FSR": frequency_selective}
    results = bench_table("Mean PSNR on ten pictures", data, {**tools, "graphfill": default})
    means, seconds = results["graphfill"]
    rows = [
        (name, mean, target, verdict(mean >= target))
        for (name, target), mean in zip(BENCH_TARGETS.items(), means, strict=True)
    ]
    share = seconds / results["OpenCV fast FSR"][1]
    rows.append(("time, as a share of fast FSR's", share, 1.0, verdict(share <= 1)))
    print_table("Targets", ("Measure", "graphfill", "Target", ""), rows)


def methods(data: Path, default: Tool) -> None:
    tools = {name: partial(ours, method=name) for name in ("laplace", "biharmonic", "edge")}
    tools |= {f"auto, {effort}": partial(ours, effort=effort) for effort in ("fast", "normal", "best")}
    bench_table("graphfill's methods and efforts", data, dict(tools))


def best_fsr(data: Path, default: Tool) -> None:
    tool = partial(frequency_selective, mode=cv2.xphoto.INPAINT_FSR_BEST)
    bench_table("FSR's slow mode", data, {"OpenCV best FSR": tool})


def network(data: Path, default: Tool) -> None:
    rows = []
    for name, share in NETWORK_CASES.items():
        ends = ("", f"_{share}_masked", f"_{share}_ircnn")
        truth, damaged, theirs = (read(data / f"ircnn/{name}{end}.png") for end in ends)
        mine, peer = score(default, truth, ~np.atleast_3d(damaged).any(axis=-1))[0], psnr(theirs, truth)
        target = BARBARA_TARGET if name == "barbara" else peer
        rows.append((f"{name}, {share}% missing", peer, mine, target, verdict(mine > target)))
    print_table("PSNR beside a neural network", ("Case", "IRCNN", "graphfill", "Target", ""), rows)


def void_grids(nodata: BoolArray, radius: int, pitch: int) -> Iterator[BoolArray]:
    """A grid of discs in four positions, less those near nodata, which the peer cannot ignore."""
    unusable = cv2.dilate(nodata.astype(np.uint8), np.ones((5, 5))) > 0
    for top, left in product((0, pitch // 2), repeat=2):
        voids = np.zeros_like(nodata)
        voids[top:, left:] = masks.disc_grid(voids[top:, left:].shape, radius, pitch)
        _, labels = cv2.connectedComponents(voids.astype(np.uint8))
        voids &= ~np.isin(labels, labels[unusable])
        if voids.any():
            yield voids


def terrain(data: Path, default: Tool) -> None:
    rows = []
    for name in TERRAINS:
        heights = read_bands(data / f"earth/dem_{name}.tif")[..., 0].astype(np.float64)
        for radius, pitch in VOIDS:
            errors = [
                [
                    tool(blanked(given, voids), voids)[voids] - heights[voids]
                    for tool, given in ((biharmonic, np.nan_to_num(heights)), (default, heights))
                ]
                for voids in void_grids(np.isnan(heights), radius, pitch)
            ]
            if errors:
                peer, mine = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1)).tolist()
                rows.append((name, radius, peer, mine, verdict(mine < peer)))
    print_table("Terrain: RMSE in metres", ("Model", "Void radius", "scikit-image", "graphfill", ""), rows)


def general(default: Tool) -> None:
    pictures, rows = varied_pictures(), []
    for kind, draw in OTHER_MASKS.items():
        leads = {}
        for name, truth in pictures.items():
            missing = draw(truth.shape[:2])
            leads[name] = score(default, truth, missing)[0] - score(frequency_selective, truth, missing)[0]
        mean, worst = float(np.mean(list(leads.values()))), min(leads, key=leads.__getitem__)
        met = mean >= LEAST_MEAN_LEAD and leads[worst] >= LEAST_LEAD
        rows.append((kind, mean, float(np.median(list(leads.values()))), leads[worst], worst, verdict(met)))
    title = f"Lead over fast FSR in dB, on {len(pictures)} other pictures"
    print_table(title, ("Mask", "Mean", "Median", "Least", "On", ""), rows)


ON_PUBLIC_DATA = {
    "bench": bench,
    "network": network,
    "terrain": terrain,
    "methods": methods,
    "best-fsr": best_fsr,
}
USUAL_SECTIONS = ("bench", "network", "terrain", "general")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*ON_PUBLIC_DATA, "general"]
    parser.add_argument(
        "sections", nargs="*", help=f"of {', '.join(known)}; by default {', '.join(USUAL_SECTIONS)}"
    )
    parser.add_argument("--effort", choices=("fast", "normal", "best"), default="normal")
    arguments = parser.parse_args()
    for unknown in sorted(set(arguments.sections) - set(known)):
        parser.error(f"there is no section {unknown}; choose from {', '.join(known)}")
    data, default = data_folder(), partial(ours, effort=arguments.effort)
    for section in arguments.sections or USUAL_SECTIONS:
        if section == "general":
            general(default)
        elif data is not None:
            ON_PUBLIC_DATA[section](data, default)


if __name__ == "__main__":
    main()
