"""Results as lines for people."""

from collections import Counter
from collections.abc import Sequence

from graphfill.report.result import Result


def image_line(result: Result) -> str:
    if result.status == "skipped":
        return f"{result.input}: skipped, as {result.output} exists" + (
            "" if result.mse is None else f"; {quality(result.mse, result.psnr, result.psnr_hole)}"
        )
    left = (result.missing or 0) - (result.filled or 0)
    work = f"filled {result.filled:,} pixels" + (f" and left {left:,}" if left else "")
    how = f"by {result.method}{_reason(result)} in {result.seconds:.2f} s"
    return f"{result.input} -> {result.output}: {work} {how}; {_figure(result)}"


def score_line(result: Result) -> str:
    similarity = "" if result.ssim is None else f"; SSIM {result.ssim:.4f}"
    peak = "" if result.psnr is None else f" (peak {result.peak:g})"
    return f"{result.input}: {quality(result.mse or 0, result.psnr, result.psnr_hole)}{peak}{similarity}"


def batch_line(results: Sequence[Result]) -> str:
    counts = Counter(result.status for result in results)
    words = {"ok": "done", "skipped": "skipped", "failed": "failed"}
    line = f"{len(results)} files: " + ", ".join(
        f"{counts[key]} {word}" for key, word in words.items() if counts[key]
    )
    figures = [result.psnr for result in results if result.psnr is not None]
    return line + (f"; mean PSNR {sum(figures) / len(figures):.2f} dB" if figures else "")


def quality(mse: float, psnr: float | None, psnr_hole: float | None) -> str:
    if psnr is None:
        return "equal to the reference" if mse == 0 else f"MSE {mse:.4g} (for a PSNR, give --peak)"
    return f"PSNR {psnr:.2f} dB" + ("" if psnr_hole is None else f", {psnr_hole:.2f} dB in the holes")


def _figure(result: Result) -> str:
    if result.mse is None:
        return "for a PSNR, give --reference"
    return quality(result.mse, result.psnr, result.psnr_hole)


def _reason(result: Result) -> str:
    settings = result.settings
    lattice_options = {"connectivity", "weights", "beta", "equalize"} & set(settings) or settings.get(
        "border"
    ) == "along"
    reasons = (
        ["selected by the lattice options"] if settings.get("method") == "auto" and lattice_options else []
    )
    reasons += ["with the oracle"] if result.oracle else []
    return f" ({', '.join(reasons)})" if reasons else ""
