"""One result in full: its figures, its pictures, and its command."""

from graphfill.report.html.markup import Markup, image, tag
from graphfill.report.result import Figure, Preview, Result, View
from graphfill.report.summary import aided, estimated_rmse, likely


def entry(result: Result, level: int) -> Markup:
    """`level` is that of its headings."""
    parts = [tag("p", result.error, class_="failure") if result.error else _figures(result)]
    parts += [tag("p", warning, class_="warning") for warning in result.warnings]
    if preview := result.preview:
        parts += [tag("p", remark, class_="remark") for remark in preview.remarks]
        parts += [_view(view, preview, level) for view in preview.views]
    if others := [notice for notice in result.notices if not notice.endswith(result.warnings)]:
        notices = tag("ul", *(tag("li", notice) for notice in others))
        parts.append(tag("section", tag(f"h{level}", "Notices"), notices))
    return tag("div", *parts, command_block(result.command, "Repeat this fill", level), class_="entry")


def command_block(command: str, title: str, level: int) -> Markup:
    line = tag("div", tag("code", command), tag("button", "Copy", type="button", class_="copy"))
    return tag("section", tag(f"h{level}", title), line, class_="command")


def _figures(result: Result) -> Markup:
    figures = {}
    if result.psnr is not None:
        figures["PSNR"] = f"{result.psnr:.2f} dB", f"peak {result.peak:g}"
    elif result.mse is not None:
        figures["Mean squared error"] = f"{result.mse:.4g}", "" if result.mse else "equal to the reference"
    if result.psnr_hole is not None:
        note = "higher with --no-grain" if result.details.get("grain_pixels") else ""
        figures["PSNR in the holes"] = f"{result.psnr_hole:.2f} dB", note
    if result.psnr_hole_estimate is not None:
        figures["Estimated PSNR in the holes"] = f"{result.psnr_hole_estimate:.1f} dB", likely(result)
    elif result.mse is None and result.found is None:
        note = "" if result.settings.get("estimate") else "try --estimate or --reference"
        figures["PSNR"] = "unknown", note
    if result.ssim is not None:
        figures["SSIM"] = f"{result.ssim:.4f}", ""
    if result.rmse_hole is not None and result.details.get("content") == "data":
        figures["RMSE in the holes"] = f"{result.rmse_hole:.4g}", f"bias {result.bias_hole:+.3g}"
    if estimate := estimated_rmse(result):
        figures["Estimated RMSE in the holes"] = estimate
    if result.detail_ratio is not None:
        figures["Detail"] = f"{result.detail_ratio:.2f}", "of the reference's"
    if result.found is not None:
        figures["Defects found"] = f"{result.found:,}", ""
    if result.doubtful:
        figures["Doubtful"] = f"{result.doubtful:,}", "left as they were"
    if result.unblended:
        figures["Pixels un-blended"] = f"{result.unblended:,}", ""
    if result.filled is not None:
        left = (result.missing or 0) - result.filled
        figures["Pixels filled"] = f"{result.filled:,}", f"{left:,} left as they were" if left > 0 else ""
    if result.fraction is not None:
        removed = "Removed at random" if "random" in result.settings else "Removed"
        figures[removed] = f"{100 * result.fraction:g}%", f"seed {result.settings['seed']}"
    if result.status == "skipped":
        figures["Status"] = "skipped", "the output existed"
    elif result.method is not None and result.filled != 0:
        figures["Method"] = result.method, aided(result)
        figures["Time"] = f"{result.seconds:.2f} s", ""
    cards = (
        tag("div", tag("dt", name), tag("dd", value, tag("small", note) if note else None))
        for name, (value, note) in figures.items()
    )
    return tag("dl", *cards, class_="figures")


def _view(view: View, preview: Preview, level: int) -> Markup:
    asides = [_aside(view.mask, "Mask", "White was filled.")]
    if view.outlined is not None:
        keys = [_key("marked", "Magenta: repaired")]
        keys += [_key("doubtful", "Cyan: doubtful")] * view.has_doubt
        asides.append(_aside(view.outlined, "Marked", "The input, with outlines.", *keys))
    if view.error is not None:
        scale = _scale(preview.error_top)
        asides.append(_aside(view.error, "Error map", "Root mean square over the channels.", scale))
    if view.standard_error is not None:
        meaning = "In the data's units. About 95% of true values lie within twice this of the fill."
        asides.append(
            _aside(view.standard_error, "Standard error", meaning, _scale(preview.standard_error_top))
        )
    if view.reference is not None:
        asides.append(_aside(view.reference, "Reference"))
    slider = tag(
        "div",
        image(view.after, "After the fill"),
        image(view.before, "Before the fill", class_="before"),
        tag("input", type="range", min=0, max=100, value=50, aria_label="Divider between the two pictures"),
        tag("i", class_="divider"),
        class_="slider",
    )
    sides = tag("figcaption", tag("b", "Before"), "Drag, or use the arrow keys", tag("b", "After"))
    pictures = tag("div", tag("figure", sides, slider), tag("div", *asides, class_="asides"), class_="view")
    return tag("section", tag(f"h{level}", view.title), pictures)


def _scale(top: float | None) -> Markup:
    return tag("span", "0", tag("i"), f"{top:g} or more", class_="scale")


def _key(kind: str, meaning: str) -> Markup:
    return tag("span", tag("i", class_=kind), meaning, class_="key")


def _aside(figure: Figure, name: str, *legend: str) -> Markup:
    button = tag(
        "button", image(figure, name), type="button", aria_pressed="false", title="Show in the slider"
    )
    return tag("figure", button, tag("figcaption", tag("b", name), " ", *legend))
