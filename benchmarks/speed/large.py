"""Whole commands on 16 megapixels, beside OpenCV's Telea and scikit-image's biharmonic fill."""

from collections.abc import Sequence

from benchmarks import masks
from benchmarks.common import print_table, psnr, read, verdict
from benchmarks.speed.processes import OUT, Photo, Run, best, fill, saved_mask, script
from graphfill._util.arrays import BoolArray

_HEADER = "Method, mask", "Peer", "Fill, s", "Peer's", "Command, s", "Peer's", "Peak, GB", "Peer's", "Verdict"
_TELEA, _SKIMAGE = "Telea", "scikit-image"
# Grain costs PSNR by design, so it is timed apart.
_PLAIN = "auto --no-grain"


def laplace(photo: Photo) -> None:
    rows = []
    for name, missing, share, turns in (
        ("60 scratches", masks.scratches(photo.shape), 1.0, 5),
        ("a disc of radius 500", photo.disc(), 1.0, 5),
        ("random 50%", masks.scattered(photo.shape, 0.5), 0.2, 2),
    ):
        ours, peer = _race(photo, missing, "laplace", _TELEA, turns)
        rows.append(_row("laplace", name, ours, _TELEA, peer, _is_within(ours, peer, share, 1.2)))
    print_table("laplace: no slower than Telea, and five times as fast on random pixels", _HEADER, rows)


def biharmonic(photo: Photo) -> None:
    ours, peer = _race(photo, photo.disc(), "biharmonic", _SKIMAGE, 1)
    rows = [_row("biharmonic", "the disc", ours, _SKIMAGE, peer, _is_within(ours, peer, 0.1, 1.5))]
    for share in 0.5, 0.9:
        alone = _fill(photo, masks.scattered(photo.shape, share), "biharmonic", "jpg")
        rows.append(_row("biharmonic", f"random {share:.0%}", alone))
    print_table("biharmonic: ten times as fast as scikit-image", _HEADER, rows)


def auto(photo: Photo) -> None:
    missing = masks.scratches(photo.shape)
    ours, peer = _race(photo, missing, _PLAIN, _SKIMAGE, 1, "png")
    mine, theirs = _hole_psnr(photo, missing), _hole_psnr(photo, missing, "peer")
    row = _row(_PLAIN, "the scratches", ours, _SKIMAGE, peer, _is_within(ours, peer, 2.0, peer.gigabytes))
    print_table("auto: at most twice scikit-image's time", _HEADER, [row])
    row = mine, theirs, verdict(mine >= theirs + 1)
    print_table("Hole PSNR in dB: a lead of 1", (f"`{_PLAIN}`", _SKIMAGE, "Verdict"), [row])


def scratches(photo: Photo) -> None:
    missing = masks.scratches(photo.shape)
    (plain, telea), (grain, again) = (_race(photo, missing, method, _TELEA, 4) for method in (_PLAIN, "auto"))
    rows = [
        _row(_PLAIN, "the scratches", plain, _TELEA, telea, plain.fill_seconds <= 3 * telea.fill_seconds),
        _row("auto", "the scratches", grain, _TELEA, again, 3 * grain.fill_seconds <= 4 * plain.fill_seconds),
    ]
    print_table("auto: at most three times Telea's fill, and a third more for grain", _HEADER, rows)


def budget(photo: Photo) -> None:
    """The default effort is meant to finish half of this picture in about a minute."""
    missing, rows = masks.scattered(photo.shape, 0.5), []
    for method in "laplace", _PLAIN:
        done = _fill(photo, missing, method, "png")
        rows.append((method, done.fill_seconds, done.seconds, done.gigabytes, _hole_psnr(photo, missing)))
    header = "Method", "Fill, s", "Command, s", "Peak, GB", "Hole PSNR, dB"
    print_table("Half the pixels missing: auto in about a minute", header, rows)


def _fill(photo: Photo, missing: BoolArray, method: str, suffix: str) -> Run:
    mask = saved_mask(missing, "large")
    return fill(photo.path, "--mask", mask, "--method", *method.split(), "-o", OUT / f"ours.{suffix}")


def _race(
    photo: Photo, missing: BoolArray, method: str, peer: str, turns: int, suffix: str = "jpg"
) -> tuple[Run, Run]:
    """Take turns, so that a busy spell falls on both."""
    mask, ours, theirs = saved_mask(missing, "peer"), [], []
    for _ in range(turns):
        ours.append(_fill(photo, missing, method, suffix))
        theirs.append(script("peer", peer.lower(), photo.path, mask, OUT / f"peer.{suffix}"))
    return best(ours), best(theirs)


def _hole_psnr(photo: Photo, missing: BoolArray, who: str = "ours") -> float:
    return psnr(read(OUT / f"{who}.png"), photo.pixels, missing)


def _is_within(ours: Run, peer: Run, share: float, gigabytes: float) -> bool:
    times = ours.fill_seconds / peer.fill_seconds, ours.seconds / peer.seconds
    return max(times) <= share and ours.gigabytes <= gigabytes


def _row(
    method: str, mask: str, ours: Run, name: str = "", peer: Run | None = None, met: bool = True
) -> Sequence[object]:
    costs = (
        getattr(who, cost, "") for cost in ("fill_seconds", "seconds", "gigabytes") for who in (ours, peer)
    )
    return f"`{method}`, {mask}", name, *costs, verdict(met) if peer else ""
