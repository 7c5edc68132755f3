"""A comparison's results in order of merit, and as a table for the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import cast

from graphfill.report.result import Result

_COLUMNS = {
    "psnr": ("PSNR dB", ".2f"),
    "psnr_hole": ("in holes", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "psnr_hole_estimate": ("estimated PSNR in holes", ".1f"),
    "seconds": ("seconds", ".3f"),
}


def merit(result: Result) -> float:
    """Higher is better: by the true error if there is a reference, and otherwise by the estimate."""
    if result.mse is not None:
        return -result.mse
    return -math.inf if result.psnr_hole_estimate is None else result.psnr_hole_estimate


def asked_method(result: Result) -> str:
    """The name that was given, where `result.method` is what that came to."""
    return str(result.settings["method"])


def method_label(result: Result) -> str:
    asked = asked_method(result)
    label = asked if result.method in (None, asked) else f"{asked} ({result.method})"
    return f"{label}, oracle" if result.oracle else label


def fraction(result: Result) -> float | None:
    return cast(float | None, result.settings.get("random"))


def repeats(results: Iterable[Result]) -> dict[tuple[float | None, str], list[Result]]:
    """The runs that succeeded, by their fraction and method."""
    groups = defaultdict(list)
    for result in results:
        if result.status == "ok":
            groups[fraction(result), asked_method(result)].append(result)
    return groups


def table(results: Sequence[Result]) -> str:
    """A line for each fraction and method, the best first. Repeats are averaged."""
    groups = sorted(repeats(results).values(), key=lambda runs: (fraction(runs[0]), -fmean(map(merit, runs))))
    columns = [["method", *(_label(runs) for runs in groups)]]
    if len({fraction(result) for result in results}) > 1:
        columns.append(["missing", *(f"{100 * (fraction(runs[0]) or 0):g}%" for runs in groups)])
    for key, (heading, form) in _COLUMNS.items():
        cells = [_cell(runs, key, form) for runs in groups]
        if any(cell != "-" for cell in cells):
            columns.append([heading, *cells])
    widths = [max(map(len, column)) for column in columns]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in zip(*columns, strict=True)
    )


def caption(result: Result) -> str:
    """A result's figures in one short line."""
    figures = []
    if result.psnr is not None:
        figures.append(f"PSNR {result.psnr:.2f} dB")
    elif result.mse == 0:
        figures.append("equal to the reference")
    elif result.psnr_hole_estimate is not None:
        figures.append(f"estimated {result.psnr_hole_estimate:.1f} dB in the holes")
    if result.ssim is not None:
        figures.append(f"SSIM {result.ssim:.4f}")
    return ", ".join([*figures, f"{result.seconds:.2f} s"])


def _label(runs: Sequence[Result]) -> str:
    labels = {method_label(run) for run in runs}
    return labels.pop() if len(labels) == 1 else asked_method(runs[0])


def _cell(runs: Sequence[Result], key: str, form: str) -> str:
    figures = [getattr(run, key) for run in runs]
    if None in figures:
        return "exact" if key == "psnr" and all(run.mse == 0 for run in runs) else "-"
    cell = format(fmean(figures), form)
    if key == "psnr" and len(runs) > 1:
        return f"{cell} sd {stdev(figures):.2f}"
    if key == "psnr_hole_estimate":
        low, high = (fmean(getattr(run, f"{key}_{end}") for run in runs) for end in ("low", "high"))
        return f"{cell} ({low:.1f} to {high:.1f})"
    return cell
