"""Whole commands on 16 megapixels, beside OpenCV's Telea and scikit-image's biharmonic fill."""

from collections.abc import Sequence

from benchmarks import masks
from benchmarks.common import print_table, psnr, read, verdict
from benchmarks.speed.processes import OUT, Photo, Run, best, fill, saved_mask, script
from graphfill._util.arrays import BoolArray

_HEADER = "Mask", "Measure", "graphfill", "Peer", "Ratio", "Target", "Verdict"
# One run more than a peer's single one, because the first may compile.
_LEAST_RUNS = 2


def laplace(photo: Photo) -> None:
    rows = []
    for name, missing, share, repeats in (
        ("scratches", masks.scratches(photo.shape), 1.0, 5),
        ("disc", _disc(photo), 1.0, 5),
        ("random50", masks.scattered(photo.shape, 0.5), 0.2, 2),
    ):
        ours, peer = _race(photo, name, missing, "laplace", "telea", repeats)
        rows += [*_times(name, ours, peer, share), _memory(name, ours, peer, 1.2)]
    print_table("laplace against OpenCV's Telea, radius 3", _HEADER, rows)


def biharmonic(photo: Photo) -> None:
    ours, peer = _race(photo, "disc", _disc(photo), "biharmonic", "scikit-image", 1)
    rows = [*_times("disc", ours, peer, 0.1), _memory("disc", ours, peer, 1.5)]
    print_table("biharmonic against scikit-image", _HEADER, rows)
    alone = []
    for share in 0.5, 0.9:
        name = f"random{share * 100:.0f}"
        done = fill(
            photo.path, saved_mask(masks.scattered(photo.shape, share), name), OUT / "ours.jpg", "biharmonic"
        )
        alone.append((name, done.fill_seconds, done.seconds, done.gigabytes))
    print_table("biharmonic on scattered pixels", ("Mask", "Fill, s", "Command, s", "Peak, GB"), alone)


def auto(photo: Photo) -> None:
    missing = masks.scratches(photo.shape)
    ours, peer = _race(photo, "scratches", missing, "auto", "scikit-image", 1, suffix="png")
    mine, theirs = (psnr(read(OUT / f"{who}.png"), photo.pixels, missing) for who in ("ours", "peer"))
    quality = (
        "scratches",
        "Hole PSNR, dB",
        mine,
        theirs,
        f"{mine - theirs:+.2f}",
        "+1",
        verdict(mine >= theirs + 1),
    )
    memory = "scratches", "Peak, GB", ours.gigabytes, peer.gigabytes, ours.gigabytes / peer.gigabytes, "", ""
    print_table(
        "auto against scikit-image", _HEADER, [*_times("scratches", ours, peer, 2.0), memory, quality]
    )


def budget(photo: Photo) -> None:
    """The default effort is meant to finish half of this picture in about a minute."""
    missing, rows = masks.scattered(photo.shape, 0.5), []
    for method in "laplace", "auto":
        done = fill(photo.path, saved_mask(missing, "random50"), OUT / "ours.png", method)
        hole = psnr(read(OUT / "ours.png"), photo.pixels, missing)
        rows.append((method, done.fill_seconds, done.seconds, done.gigabytes, hole))
    header = "Method", "Fill, s", "Command, s", "Peak, GB", "Hole PSNR, dB"
    print_table("Half the pixels missing: auto in about a minute", header, rows)


def _disc(photo: Photo) -> BoolArray:
    return masks.disc(photo.shape, photo.shape[1] // 2, photo.shape[0] // 2, 500)


def _race(
    photo: Photo, name: str, missing: BoolArray, method: str, peer: str, repeats: int, suffix: str = "jpg"
) -> tuple[Run, Run]:
    """Take turns, so that a busy spell falls on both."""
    mask, ours, theirs = saved_mask(missing, name), [], []
    for turn in range(max(repeats, _LEAST_RUNS)):
        ours.append(fill(photo.path, mask, OUT / f"ours.{suffix}", method))
        if turn < repeats:
            theirs.append(script("peer", peer, photo.path, mask, OUT / f"peer.{suffix}"))
    return best(ours[1:]), best(theirs)


def _times(name: str, ours: Run, peer: Run, share: float) -> list[Sequence[object]]:
    pairs = {"Fill, s": (ours.fill_seconds, peer.fill_seconds), "Command, s": (ours.seconds, peer.seconds)}
    return [
        (name, measure, mine, theirs, mine / theirs, share, verdict(mine <= share * theirs))
        for measure, (mine, theirs) in pairs.items()
    ]


def _memory(name: str, ours: Run, peer: Run, limit: float) -> Sequence[object]:
    mine, theirs = ours.gigabytes, peer.gigabytes
    return name, "Peak, GB", mine, theirs, mine / theirs, f"{limit} GB", verdict(mine <= limit)
