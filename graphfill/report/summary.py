"""Results as lines of text for the terminal."""

import os
import re
from collections import Counter
from collections.abc import Sequence

from graphfill.inpainting.methods import LATTICE_OPTIONS
from graphfill.report.ranking import aids
from graphfill.report.result import Result

_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_FEW_FILES = 5
_AIDS = {"optimal": "optimal pixels", "tonal": "optimal values", "oracle": "the oracle"}


def printable(text: str) -> str:
    """Spell out control characters, which a file name could otherwise send to the terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def image_line(result: Result) -> str:
    if result.status == "skipped":
        return "; ".join([f"{result.input}: skipped, as {result.output} exists", *_figures(result)])
    left = (result.missing or 0) - (result.filled or 0)
    work = f"{_found(result)}filled {result.filled:,} pixel{'s' * (result.filled != 1)}"
    how = f"by {result.method}{_reason(result)} in {result.seconds:.2f} s"
    # With nothing to fill, no method has run, unless it was to take out noise.
    work += f" {how}" if result.filled or "noise" in result.settings else ""
    work += f", and left {left:,}" if left else ""
    return "; ".join([f"{result.input} -> {result.output}: {work}", *_figures(result)])


def mask_line(result: Result) -> str:
    place = "" if result.output == os.devnull else f" are white in {result.output}"
    found = _found(result, "{:,} pixels to un-blend and ")
    return f"{result.input}: {found}{result.filled:,} pixels to fill{place}."


def _found(result: Result, unblended: str = "un-blended {:,} pixels; ") -> str:
    found = "" if result.found is None else f"{_defects(result.found)}{_doubt(result.doubtful)}; "
    return found + (unblended.format(result.unblended) if result.unblended else "")


def _defects(count: int) -> str:
    return f"found {count:,} defect{'s' * (count != 1)}"


def _doubt(count: int | None) -> str:
    return f", and left {count:,} doubtful" if count else ""


def _rmse(result: Result) -> list[str]:
    """For measurements, the error is also given in their own units."""
    is_data = result.details.get("content") == "data"
    return [f"RMSE {result.rmse_hole:.4g} in the holes"] if is_data and result.rmse_hole is not None else []


def score_line(result: Result) -> str:
    similarity = "" if result.ssim is None else f"; SSIM {result.ssim:.4f}"
    similarity += "".join(f"; {figure}" for figure in _rmse(result))
    peak = "" if result.psnr is None else f" (peak {result.peak:g})"
    return f"{result.input}: {quality(result.mse or 0, result.psnr, result.psnr_hole)}{peak}{similarity}"


def batch_line(results: Sequence[Result]) -> str:
    counts = Counter(result.status for result in results)
    words = {"ok": "done", "skipped": "skipped", "failed": "failed"}
    line = f"{len(results)} file{'s' * (len(results) != 1)}: " + ", ".join(
        f"{counts[key]} {word}" for key, word in words.items() if counts[key]
    )
    if found := [result.found for result in results if result.found is not None]:
        line += f"; {_defects(sum(found))}"
        line += f" in {sum(map(bool, found))} of them" * (0 < sum(map(bool, found)) < len(results))
        line += _doubt(sum(result.doubtful or 0 for result in results))
    figures = [result.psnr for result in results if result.psnr is not None]
    line += f"; mean PSNR {sum(figures) / len(figures):.2f} dB" if figures else ""
    exact = sum(result.mse == 0 for result in results)
    return line + f", without {exact} equal to the reference" * bool(figures and exact)


def failure_lines(results: Sequence[Result]) -> list[str]:
    """Each failed file with its cause. Advice is given once, and an error common to all takes one line."""
    failures = [result for result in results if result.status == "failed"]
    # A file's name may hold a full stop, so it is masked before the error is split into sentences.
    errors = [(result.error or "").replace(result.input, "\0") for result in failures]
    if len(failures) == len(results) > _FEW_FILES and len(set(errors)) == 1:
        return [f"{failures[0].error} The other {len(failures) - 1:,} files failed in the same way."]
    lines, given = [], set()
    for result, error in zip(failures, errors, strict=True):
        cause, _, advice = error.partition(". ")
        lines.append((f"{cause}." if advice and advice in given else error).replace("\0", result.input))
        given.add(advice)
    return lines


def quality(mse: float, psnr: float | None, psnr_hole: float | None) -> str:
    if psnr is None:
        return "equal to the reference" if mse == 0 else f"MSE {mse:.4g} (for a PSNR, give --peak)"
    return f"PSNR {psnr:.2f} dB" + ("" if psnr_hole is None else f", {psnr_hole:.2f} dB in the holes")


def _figures(result: Result) -> list[str]:
    figures = [] if result.mse is None else [quality(result.mse, result.psnr, result.psnr_hole)]
    figures += _rmse(result)
    if estimate := estimated_rmse(result):
        figures.append("estimated RMSE {} in the holes ({})".format(*estimate))
    if result.psnr_hole_estimate is not None:
        figures.append(f"estimated PSNR in the holes {result.psnr_hole_estimate:.1f} dB ({likely(result)})")
    if result.details.get("grain_pixels") and (result.psnr or result.psnr_hole_estimate):
        figures.append("with grain, so --no-grain would score higher")
    return figures


def likely(result: Result) -> str:
    """The estimate's range."""
    return f"likely {result.psnr_hole_estimate_low:.1f} to {result.psnr_hole_estimate_high:.1f}"


def estimated_rmse(result: Result) -> tuple[str, str] | None:
    """For measurements, the estimate in their own units, and its range."""
    if result.rmse_hole_estimate is None or result.details.get("content") != "data":
        return None
    low, high = result.rmse_hole_estimate_low, result.rmse_hole_estimate_high
    return f"{result.rmse_hole_estimate:.3g}", f"likely {low:.3g} to {high:.3g}"


def aided(result: Result) -> str:
    """How the intact picture shaped the result, if it did."""
    words = " and ".join(_AIDS[name] for name in aids(result))
    return words and f"with {words}"


def _reason(result: Result) -> str:
    settings = result.settings
    reasons = []
    has_lattice_options = any(name in settings for name in LATTICE_OPTIONS)
    if settings.get("method") == "auto" and (has_lattice_options or settings.get("border") == "along"):
        reasons.append("selected by the lattice options")
    if "document" in (result.method or "").split("+") and "content" not in settings:
        reasons.append("a page of writing, so blots become blank paper; if not, give --content photo")
    if rule := result.details.get("content_rule"):
        override = "" if rule == "--guide" else "; --content photo overrides that"
        reasons.append(f"as data because of {rule}{override}")
    reasons += [aided(result)] if result.oracle else []
    return f" ({', '.join(reasons)})" if reasons else ""
