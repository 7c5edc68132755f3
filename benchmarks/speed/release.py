"""Fills beside earlier releases: those that are to be faster, and those that are only to be no worse."""

import io
import subprocess
import tarfile
from pathlib import Path

import numpy as np

from benchmarks import depth, masks
from benchmarks.common import ROOT, data_folder, print_table, verdict
from benchmarks.speed import weighted
from benchmarks.speed.processes import OUT, Photo, Run, best, fill, saved_mask

_FIRST, _LAST = "3d82495", "8a9c566"
_SPEED_UP, _MORE_ERROR = 1.6, 1.02
# The best of a few runs still varies by this much.
_NOISE = 1.05
_COLUMNS = "Fill, s", "The release's", "Speed-up"


def targets(photo: Photo) -> None:
    _by_amg(photo)
    _guided()
    disc = "--mask", saved_mask(photo.disc(), "disc"), "--method", "laplace"
    ours, old = _race(_FIRST, 10, photo.path, *disc, suffix=".jpg")
    row = *_times(ours, old), verdict(ours.fill_seconds <= old.fill_seconds)
    print_table(f"laplace on a wide disc: as fast as {_FIRST}", (*_COLUMNS, "Verdict"), [row])


def others(photo: Photo) -> None:
    shape, window, crop = photo.shape, photo.crop(400), photo.crop(weighted.SIDE)
    masked = {
        name: (photo.path, "--mask", saved_mask(missing, name))
        for name, missing in (
            ("scratches", masks.scratches(shape)),
            ("disc", photo.disc()),
            ("random50", masks.scattered(shape, 0.5)),
        )
    }
    stroke, disc = masks.scratches((400, 400), 1), masks.disc((400, 400), 200, 200, 40)
    cases = {
        **{
            f"{method}, {name}": (*mask, "--method", method)
            for method in ("laplace", "biharmonic")
            for name, mask in masked.items()
        },
        "auto --no-grain, scratches": (*masked["scratches"], "--no-grain"),
        "auto, scratches": masked["scratches"],
        "auto, 4 megapixels, random 50%": (crop, "--random", 0.5),
        "auto, 400x400, a stroke": (window, "--mask", saved_mask(stroke, "stroke")),
        "auto, 400x400, a disc": (window, "--mask", saved_mask(disc, "small_disc")),
        **{
            f"The paper's weights, {count}-connected": (crop, *weighted.ORACLE, "--connectivity", count)
            for count in (4, 8)
        },
    }
    rows = []
    for name, (image, *flags) in cases.items():
        ours, old = _race(_LAST, 3, image, *flags, suffix=image.suffix)
        pairs = [
            (getattr(ours, cost), getattr(old, cost)) for cost in ("fill_seconds", "seconds", "gigabytes")
        ]
        ratios = [now / then for now, then in pairs]
        rows.append((name, *(now for now, _ in pairs), *ratios, verdict(max(ratios) <= _NOISE)))
    header = "Case", "Fill, s", "Command, s", "Peak, GB", "Fill's ratio", "Command's", "Peak's", "Verdict"
    print_table(f"No worse than {_LAST}", header, rows)


def _by_amg(photo: Photo) -> None:
    guessed, rows = weighted.ORACLE[:-1], []
    for name, flags, connectivity, grey in (
        ("Equal", weighted.EQUAL, 4, False),
        ("Equal", weighted.EQUAL, 4, True),
        ("Equal", weighted.EQUAL, 8, False),
        ("From the oracle", weighted.ORACLE, 4, False),
        ("From the oracle", weighted.ORACLE, 4, True),
        ("From the oracle", weighted.ORACLE, 8, False),
        ("From a first fill", guessed, 4, False),
        ("From a first fill", guessed, 8, False),
    ):
        flags = *flags, "--connectivity", connectivity, "--solver", "amg"
        ours, old = _race(_LAST, 1, photo.crop(weighted.SIDE, grey), *flags)
        gain = ours.result["psnr"] - old.result["psnr"]
        met = verdict(old.fill_seconds >= _SPEED_UP * ours.fill_seconds and gain > -0.001)
        case = name, connectivity, "grey" if grey else "colour"
        rows.append((*case, *_times(ours, old), ours.gigabytes, old.gigabytes, f"{gain:+.4f}", met))
    header = "Weights", "Connectivity", "Picture", *_COLUMNS, "Peak, GB", "The release's", "PSNR gained, dB"
    print_table(f"--solver amg: {_SPEED_UP} times as fast as {_LAST}", (*header, "Verdict"), rows)


def _guided() -> None:
    if (data := data_folder()) is None:
        return
    rows = []
    for name in depth.SCENES:
        frame = weighted.Frame.of(data, name)
        ours, old = _race(_LAST, 5, *frame.saved(), suffix=".npy")
        now, then = (frame.error(np.load(OUT / f"{who}.npy")) for who in ("ours", "release"))
        met = verdict(old.fill_seconds >= _SPEED_UP * ours.fill_seconds and now <= _MORE_ERROR * then)
        rows.append((name, *_times(ours, old), old.seconds / ours.seconds, f"{now / then:.3f}", met))
    title = f"--guide: {_SPEED_UP} times as fast as {_LAST}, with at most {_MORE_ERROR} times the error"
    print_table(title, ("Scene", *_COLUMNS, "The command's", "Error's ratio", "Verdict"), rows)


def _race(release: str, turns: int, *arguments: object, suffix: str = ".png") -> tuple[Run, Run]:
    """Take turns, so that a busy spell falls on both."""
    folders = {"ours": ROOT, "release": _unpacked(release)}
    runs = [
        [fill(*arguments, "-o", OUT / f"{who}{suffix}", folder=folder) for who, folder in folders.items()]
        for _ in range(turns)
    ]
    ours, old = zip(*runs, strict=True)
    return best(ours), best(old)


def _times(ours: Run, old: Run) -> tuple[float, float, float]:
    return ours.fill_seconds, old.fill_seconds, old.fill_seconds / ours.fill_seconds


def _unpacked(release: str) -> Path:
    """A folder from which `python -m graphfill` runs the release."""
    folder = OUT / release
    if not (folder / "graphfill").is_dir():
        archive = subprocess.run(["git", "archive", release, "graphfill"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"This comparison needs a clone that holds commit {release}.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder
