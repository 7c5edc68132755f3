"""PSNR against the fraction missing, with a curve for each method."""

from collections.abc import Sequence
from io import BytesIO
from itertools import cycle
from statistics import fmean, stdev

from graphfill.errors import import_extra
from graphfill.report.ranking import asked_method, repeats
from graphfill.report.result import Result

# Without their dates, vector files are the same from run to run.
PLOT_FORMATS: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
PLOT_SIZE = 1040, 650
_DPI = 130
_MARKERS = "osD^vP<>X*"


def require_matplotlib() -> None:
    import_extra("matplotlib", "plot", "A plot")


def plot(results: Sequence[Result], file_format: str = "png") -> bytes:
    """Bars show the standard deviation over the repeats. A run with no finite PSNR has no point."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(PLOT_SIZE[0] / _DPI, PLOT_SIZE[1] / _DPI), dpi=_DPI, layout="constrained")
    axes = figure.add_subplot()
    groups = repeats(result for result in results if result.psnr is not None)
    repeat_count = max(map(len, groups.values()), default=1)
    for method, marker in zip(dict.fromkeys(map(asked_method, results)), cycle(_MARKERS)):
        points = sorted(
            (100 * (share or 0), [run.psnr or 0 for run in runs], runs[0].oracle)
            for (share, name), runs in groups.items()
            if name == method
        )
        if points:
            percents, figures, oracles = zip(*points, strict=True)
            bars = [stdev(each) if len(each) > 1 else 0 for each in figures] if repeat_count > 1 else None
            label = f"{method}, oracle" if any(oracles) else method
            axes.errorbar(percents, list(map(fmean, figures)), bars, marker=marker, capsize=3, label=label)
    axes.set(xlabel="Pixels missing (%)", ylabel="PSNR (dB)")
    if repeat_count > 1:
        axes.set_title(f"Mean and standard deviation over {repeat_count} masks", fontsize="medium")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    if groups:
        axes.legend(frameon=False)
    content = BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "graphfill"}):
        figure.savefig(content, format=file_format, metadata=PLOT_FORMATS[file_format])
    return content.getvalue()
