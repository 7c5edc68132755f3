"""PSNR against the fraction missing or against beta, with a curve for each method."""

from collections import defaultdict
from collections.abc import Sequence
from io import BytesIO
from itertools import cycle
from statistics import fmean, stdev

from graphfill.errors import import_extra
from graphfill.report.ranking import aids, asked_method, repeats, share_missing, variant_of
from graphfill.report.result import Result

# Without their dates, vector files are the same from run to run.
PLOT_FORMATS: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
PLOT_SIZE = 1040, 650
_DPI = 130
_MARKERS = "osD^vP<>X*"


def require_matplotlib() -> None:
    import_extra("matplotlib", "plot", "A plot")


def plot(results: Sequence[Result], file_format: str = "png") -> bytes:
    """Bars show the standard deviation over the repeats. A mean that is not finite has no point."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(PLOT_SIZE[0] / _DPI, PLOT_SIZE[1] / _DPI), dpi=_DPI, layout="constrained")
    axes = figure.add_subplot()
    every = repeats(results)
    groups = [runs for runs in every if all(run.psnr is not None for run in runs)]
    by_beta = len(set(map(share_missing, every))) == 1
    curves: dict[str, list[tuple[float | None, list[float]]]] = {}
    for runs in groups:
        first, by_seed = runs[0], defaultdict(list)
        for run in runs:
            by_seed[run.settings.get("seed")].append(run.psnr or 0)
        rule = ["low gradient"] * ("low_gradient" in first.settings)
        label = ", ".join([asked_method(first), *variant_of(first, not by_beta), *rule, *aids(first)])
        place = first.beta if by_beta else 100 * share_missing(runs)
        curves.setdefault(label, []).append((place, list(map(fmean, by_seed.values()))))
    repeat_count = max((len(figures) for points in curves.values() for _, figures in points), default=1)
    for index, ((label, points), marker) in enumerate(zip(curves.items(), cycle(_MARKERS))):
        places, figures = zip(*sorted(points, key=lambda point: point[0] or 0), strict=True)
        if places[0] is None:
            axes.axhline(fmean(figures[0]), color=f"C{index}", linestyle="--", label=label)
            continue
        bars = [stdev(each) if len(each) > 1 else 0 for each in figures] if repeat_count > 1 else None
        axes.errorbar(
            places, list(map(fmean, figures)), bars, color=f"C{index}", marker=marker, capsize=3, label=label
        )
    axes.set(xlabel="beta" if by_beta else "Pixels missing (%)", ylabel="PSNR (dB)")
    pictures = len({result.input for result in results})
    titles = [f"Mean of {pictures} pictures"] * (pictures > 1)
    titles += [f"Mean and standard deviation over {repeat_count} masks"] * (repeat_count > 1)
    axes.set_title(". ".join(titles), fontsize="medium")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    if groups:
        axes.legend(frameon=False)
    content = BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "graphfill"}):
        figure.savefig(content, format=file_format, metadata=PLOT_FORMATS[file_format])
    return content.getvalue()
