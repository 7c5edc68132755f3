"""A comparison's results ranked by quality, and as a table for the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev

from graphfill.report.result import Result

_COLUMNS = {
    "psnr": ("PSNR dB", ".2f"),
    "psnr_hole": ("in holes", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "psnr_hole_estimate": ("estimated PSNR in holes", ".1f"),
    "seconds": ("seconds", ".3f"),
    "detail_ratio": ("detail", ".2f"),
    "rmse_hole": ("RMSE in holes", ".4g"),
}


def merit(result: Result) -> float:
    """Higher is better: by the true error if there is a reference, and otherwise by the estimate."""
    if result.mse is not None:
        return math.inf if not result.mse else -result.mse if result.psnr is None else result.psnr
    return -math.inf if result.psnr_hole_estimate is None else result.psnr_hole_estimate


def asked_method(result: Result) -> str:
    """The method as the user named it, such as "auto". `result.method` is the one that ran."""
    return str(result.settings["method"])


def method_label(result: Result, variant: bool = True) -> str:
    """With `variant`, also the settings that a comparison may sweep."""
    asked = asked_method(result)
    label = asked if result.method in (None, asked) else f"{asked} ({result.method})"
    return ", ".join([label, *(variant_of(result) if variant else ()), *aids(result)])


def aids(result: Result) -> list[str]:
    """The ways in which the intact picture shaped the result."""
    fitted = [name for name in ("optimal", "tonal") if result.settings.get(name, False) is not False]
    return fitted + ["oracle"] * (result.oracle and (result.settings.get("oracle") is True or not fitted))


def variant_of(result: Result, with_beta: bool = True) -> list[str]:
    connectivity, weights, beta = map(result.settings.get, ("connectivity", "weights", "beta"))
    words = [f"{connectivity}-connected"] if connectivity else []
    words += [str(weights)] if weights else []
    return [*words, f"beta {beta:g}"] if with_beta and beta is not None else words


def repeats(results: Iterable[Result]) -> list[list[Result]]:
    """The runs that succeeded, in groups that differ only by their picture and seed."""
    groups = defaultdict(list)
    for result in results:
        if result.status == "ok":
            groups[result.rule, result.fraction, asked_method(result), *variant_of(result)].append(result)
    return list(groups.values())


def share_missing(runs: Sequence[Result]) -> float:
    """The fraction that was asked for, or the mean of what `--low-gradient` removed."""
    if "low_gradient" not in runs[0].settings:
        return runs[0].fraction or 0
    return round(fmean(run.share_missing or 0 for run in runs), 3)


def table(results: Sequence[Result]) -> str:
    """A line for each rule, method and variant, the best first. Pictures and repeats are averaged."""
    groups = sorted(repeats(results), key=lambda runs: (share_missing(runs), -_mean_merit(runs)))
    columns = [["method", *(_label(runs) for runs in groups)]]
    if len(set(map(share_missing, groups))) > 1:
        columns.append(["missing", *(f"{100 * share_missing(runs):g}%" for runs in groups)])
    for name in ("low_gradient", "connectivity", "weights", "beta"):
        if any(name in result.settings for result in results):
            values = (runs[0].settings.get(name, "-") for runs in groups)
            cells = [value if isinstance(value, str) else format(value, "g") for value in values]
            columns.append([name.replace("_", " "), *cells])
    if len({result.input for result in results}) > 1:
        columns.append(["pictures", *(str(len({run.input for run in runs})) for runs in groups)])
    is_data = all(result.details.get("content") == "data" for result in results)
    for key, (heading, form) in _COLUMNS.items():
        cells = [_cell(runs, key, form) for runs in groups]
        if any(cell != "-" for cell in cells) and key != ("detail_ratio" if is_data else "rmse_hole"):
            columns.append([heading, *cells])
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in zip(*columns, strict=True)
    ]
    grainy = sorted({asked_method(each) for each in results if each.details.get("grain_pixels")})
    if grainy and any(each.psnr or each.psnr_hole_estimate for each in results):
        lines.append(f"With grain, so --no-grain would score higher: {', '.join(grainy)}.")
    return "\n".join(lines)


def caption(result: Result) -> str:
    """A result's figures in one short line."""
    figures = []
    if result.psnr is not None:
        figures.append(f"PSNR {result.psnr:.2f} dB")
    elif result.mse == 0:
        figures.append("equal to the reference")
    elif result.psnr_hole_estimate is not None:
        figures.append(f"estimated {result.psnr_hole_estimate:.1f} dB in the holes")
    if result.detail_ratio is not None:
        figures.append(f"detail {result.detail_ratio:.2f}")
    if result.ssim is not None:
        figures.append(f"SSIM {result.ssim:.4f}")
    return ", ".join([*figures, f"{result.seconds:.2f} s"])


def _mean_merit(runs: Sequence[Result]) -> float:
    return fmean(max(-1e300, min(merit(run), 1e300)) for run in runs)


def _label(runs: Sequence[Result]) -> str:
    labels = {method_label(run, variant=False) for run in runs}
    return labels.pop() if len(labels) == 1 else ", ".join([asked_method(runs[0]), *aids(runs[0])])


def _exactness(runs: Sequence[Result]) -> str:
    exact = sum(run.mse == 0 for run in runs)
    return "exact" if exact == len(runs) else f"{exact} exact" if exact else "-"


def _cell(runs: Sequence[Result], key: str, form: str) -> str:
    figures = [getattr(run, key) for run in runs]
    if key == "detail_ratio":
        figures = [each for each in figures if each is not None] or [None]
    if None in figures:
        return _exactness(runs) if key == "psnr" else "-"
    cell = format(fmean(figures), form)
    if key == "psnr" and len(runs) > 1 and len({run.input for run in runs}) == 1:
        return f"{cell} sd {stdev(figures):.2f}"
    if key == "psnr_hole_estimate":
        low, high = (fmean(getattr(run, f"{key}_{end}") for run in runs) for end in ("low", "high"))
        return f"{cell} ({low:.1f} to {high:.1f})"
    return cell
