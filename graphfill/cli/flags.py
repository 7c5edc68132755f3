"""The options that commands share. Each is named as the field that it sets."""

from contextlib import suppress
from functools import partial, reduce
from operator import or_
from typing import Any

import click

from graphfill.cli.shared import COMMON, PATH, Decorator, Numbers, SectionOption, several, together
from graphfill.detect import DETECTORS, SHADES
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import CHOICES
from graphfill.io.catalogue import DEFAULT_MAX_PIXELS
from graphfill.masks.selection import FIT_CHOICES, KEEP_CHOICES


def _in(section: str) -> partial[Decorator]:
    return partial(click.option, cls=SectionOption, section=section)


class _Bits(click.ParamType):
    name = "bits"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            if 0 < (bits := int(value, 10 if value.isdecimal() else 0)) < 1 << 64:
                return bits
        self.fail(f"{value!r} is no sum of bits, such as 20 or 0x14.", param, ctx)


class Limits(click.ParamType):
    name = "LO,HI"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float | None, ...]:
        with suppress(ValueError):
            if len(ends := value.split(",")) == 2:
                return tuple(float(end) if end.strip() else None for end in ends)
        self.fail(f"{value!r} is not of the form LO,HI, such as 0,100 or 0, alone.", param, ctx)


def _choice(name: str) -> click.Choice:
    return click.Choice(CHOICES[name])


common, _missing, rule = (
    _in(COMMON),
    _in("More ways to say what is missing"),
    _in("Sampling rules, for experiments"),
)
lattice, _graph, _tuning = _in("Lattice weights"), _in("Other graphs"), _in("Methods and solvers")
_output, _batch, _input = _in("More output"), _in("Batches and large files"), _in("Reading")
_FILE = {"type": PATH, "metavar": "FILE"}
_FOLDER = {"type": PATH, "metavar": "DIR"}
_COUNT = {"type": click.IntRange(min=0), "metavar": "N"}
_POSITIVE = {"type": click.IntRange(min=1), "metavar": "N"}
_OWN = "With no --mask, the input's own; with --find infrared, its infrared."

inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
mask = together(
    common(
        "--mask", **_FILE, multiple=True, help="White is filled, black is kept. One mask may serve a batch."
    ),
    common("--invert", is_flag=True, help="In the mask file, black is filled."),
    common("--dilate", **_COUNT, default=0, help="Grow the missing region by N pixels."),
)
report = common("--report", **_FILE, help="A .json, .csv or .html report; - prints JSON.")
output = together(
    common(
        "-o", "--output", **_FILE, help="The result, or - for standard output. [default: NAME_filled.EXT]"
    ),
    common("--out-dir", **_FOLDER, help="Write the results here, under their own names."),
    report,
)
reference = common("--reference", type=PATH, metavar="FILE|DIR", help="The truth to score against.")
estimate = common(
    "--estimate", is_flag=True, help="Estimate the error with no truth, by hiding known pixels."
)
method = common(
    "--method",
    type=click.Choice(list(METHODS)),
    metavar="NAME",
    default="auto",
    help="; ".join(f"{name}: {entry.summary}" for name, entry in METHODS.items()) + ". [default: auto]",
    brief="auto, laplace, patch, texture and more.",
)
effort = common(
    "--effort", type=_choice("effort"), default="normal", help="Time against quality. [default: normal]"
)
from_ = common(
    "--from",
    "from_",
    type=PATH,
    metavar="FILE|DIR",
    help="Borrow detail from another picture of the same scene: a coarser model, another date.",
)
guide = common("--guide", type=PATH, metavar="FILE|DIR", help="Follow the edges of this aligned picture.")
mask_reading = together(
    _missing("--mask-channel", **_COUNT, help=f"The mask's channel, from 0. {_OWN}"),
    _missing(
        "--mask-layer",
        metavar="NAME|N",
        multiple=True,
        help=f"The mask's page, extension or variable. {_OWN}",
    ),
    _missing(
        "--mask-values",
        **several(click.FLOAT, tuple),
        metavar="A,B",
        help="Fill where the mask has one of these classes.",
    ),
    _missing(
        "--mask-bits",
        **several(_Bits(), partial(reduce, or_)),
        metavar="BITS",
        help="Fill where the mask has any of these flag bits: 20, or 0x14.",
    ),
    _missing(
        "--mask-fit",
        type=click.Choice(FIT_CHOICES),
        metavar="HOW",
        help=f"Lay a mask of another size on the picture: {', '.join(FIT_CHOICES)}.",
    ),
    _missing("--mask-threshold", metavar="T", help="Fill where the mask file is above T, or above T%."),
)
mask_dir = _missing(
    "--mask-dir", **_FOLDER, multiple=True, help="The mask of a.jpg is DIR/a.*, a_mask.* or a_mask001.*."
)
ignore = together(
    _missing("--ignore", **_FILE, multiple=True, help="White pixels are neither filled nor used."),
    _missing(
        "--ignore-layer",
        metavar="NAME|N",
        multiple=True,
        help="Ignore where this page, band or variable is not 0. With no --ignore, the input's own.",
    ),
    _missing("--invert-ignore", is_flag=True, help="Ignore where it is 0 or black instead."),
)
layer = _input(
    "--layer", metavar="NAME|N", multiple=True, help="Fill only this page, extension or variable, from 0."
)
find = common(
    "--find",
    **several(click.Choice(list(DETECTORS)), tuple, ()),
    metavar="WHAT",
    help=f"Detect the damage: {', '.join(DETECTORS)}.",
)
sources = together(
    _missing(
        "--find-shade",
        type=click.Choice(SHADES),
        help="Dust is light on a print or negative, and dark on a slide. [default: auto]",
    ),
    _missing("--find-size", **_POSITIVE, help="The widest defect, in pixels. [default: by the picture]"),
    _missing(
        "--find-sensitivity",
        "--sensitivity",
        metavar="[KIND=]S",
        multiple=True,
        help="From 0 to 1; more finds more. dust=0.7 sets one kind alone. Repeatable. [default: 0.5]",
    ),
    _missing(
        "--box",
        metavar="X,Y,W,H",
        multiple=True,
        help="A rectangle, in pixels or %. A negative X or Y counts from the far side.",
    ),
    mask_reading,
    _missing(
        "--value", metavar="V", multiple=True, help="Pixels equal to a number, or to R,G,B or '#rrggbb'."
    ),
    _missing("--value-tolerance", type=float, metavar="T", help="How far each channel may be from --value."),
    _missing("--alpha", is_flag=True, help="Transparent pixels; they come out opaque."),
    _missing("--pixels", **_FILE, multiple=True, help="A list of x y positions, such as dead pixels."),
    _missing(
        "--nodata", is_flag=True, help="NaN and declared nodata, which are the default if nothing else is."
    ),
    _missing("--within", metavar="X,Y,W,H", multiple=True, help="Only what is marked inside this rectangle."),
    _missing("--at-border", is_flag=True, help="Only holes that touch the border."),
    _missing("--enclosed", is_flag=True, help="Only holes that do not touch the border."),
    _missing("--max-hole", **_POSITIVE, help="Only holes of at most N pixels."),
    _missing("--max-distance", type=float, metavar="N", help="Only pixels within N of a known one."),
    _missing(
        "--max-width",
        **_POSITIVE,
        help="Only gaps at most N pixels wide, also where they open into a wider one.",
    ),
    _missing(
        "--max-gap", metavar="N|DURATION", help="Only gaps in time of at most N steps, or a span such as 10d."
    ),
    _missing(
        "--skip-never-seen", is_flag=True, help="Leave cells that are missing on every date, such as land."
    ),
    _missing(
        "--skip-unreachable",
        is_flag=True,
        help="Leave pixels that no known one can reach, instead of failing.",
    ),
    ignore,
    layer,
)
random = rule("--random", type=float, metavar="F", help="Remove the fraction F at random.")
low_gradient = rule(
    "--low-gradient", metavar="T", help="Keep pixels with a gradient below T; 30% keeps the flattest 30%."
)
optimal = rule(
    "--optimal",
    type=float,
    metavar="F",
    help="Remove the fraction F, and keep the pixels that restore the picture best. Selects laplace.",
)
tonal = rule("--tonal", is_flag=True, help="Also choose the kept pixels' values, so that these change too.")
other_rules = together(
    rule(
        "--keep", type=click.Choice(KEEP_CHOICES), help="Sample densely there, and ever more sparsely away."
    ),
    rule(
        "--circle", type=Numbers("X,Y,R"), multiple=True, help="Remove a disc; X is the column. Repeatable."
    ),
    rule("--seed", **_COUNT, default=0, help="Seeds the rules, the noise and texture. [default: 0]"),
)
rules = together(random, low_gradient, other_rules)
add_noise = rule(
    "--add-noise", type=float, metavar="SNR", help="Also add Gaussian noise, SNR dB below the signal."
)
oracle = rule("--oracle", is_flag=True, help="Build the graph from the intact picture, as papers do.")
connectivity = lattice(
    "--connectivity", type=_choice("connectivity"), help="Neighbours; 6 or 26 in a volume."
)
equalize = lattice(
    "--equalize/--no-equalize", default=None, help="Equalise the differences' histogram. [default: on]"
)
weights = together(
    connectivity,
    lattice("--beta", type=float, metavar="B", help="How strongly an edge stops the flow. [default: 30]"),
    lattice("--weights", type=_choice("weights"), help="Equal weights, or exp(-beta |dI|)."),
    equalize,
)
graph = together(
    _graph(
        "--graph",
        type=_choice("graph"),
        help="The topology. series fills all dates together. [default: lattice, or series for a time axis]",
    ),
    _graph(
        "--border",
        type=_choice("border"),
        default="reflect",
        help="wrap joins opposite sides. [default: reflect]",
    ),
)
geometry = together(
    _graph("--spacing", type=Numbers("[Z,]Y,X"), help="The steps between slices, if any, rows and columns."),
    _graph("--sphere-weights", type=_choice("sphere_weights"), help="The sphere's weights. [default: area]"),
    _graph("--fovea", type=Numbers("X,Y"), help="The foveal graph's centre. [default: the middle]"),
)
render = together(
    _graph("--render", **_FILE, help="Also draw the whole foveal image."),
    _graph("--render-mesh", is_flag=True, help="Draw the mesh on it."),
)
tension = _tuning(
    "--tension", type=float, metavar="T", help="For biharmonic. [default: 0.3 in a photo, 0 in data]"
)
tuning = together(
    _tuning(
        "--limits",
        "--bounds",
        "bounds",
        type=Limits(),
        help="Keep filled values within these. Either may be left empty.",
    ),
    _tuning(
        "--content",
        type=_choice("content"),
        help="A photo may get invented texture, a document no new character, and classes no new value. "
        "[default: by file]",
    ),
    _tuning(
        "--grain/--no-grain",
        default=None,
        help="Restore grain, or aim at the least error. [default: in a photo's dust, strokes and blots]",
    ),
    tension,
    _tuning("--label-weight", type=float, metavar="MU", help="For wgl. [default: all nodes / known nodes]"),
    _tuning("--noise", type=float, metavar="SIGMA", help="For tv and kernel: also denoise the known pixels."),
    _tuning("--start", type=_choice("start"), help="For tv: fill this way first, then denoise."),
)
solver = together(
    _tuning(
        "--solver", type=_choice("solver"), default="auto", help="All give the same picture. [default: auto]"
    ),
    _tuning(
        "--tol",
        type=float,
        metavar="T",
        help="The largest error, as a share of the range; for tv, the last change. "
        "[default: 1e-5; tv 1e-3; --guide 0.1]",
    ),
)
file_format = _output("--format", metavar="EXT", help="Write this format instead of the input's.")
peak = _output(
    "--peak", type=float, metavar="P", help="The PSNR's peak. [default: by bit depth, or the range]"
)
encoding = together(
    file_format,
    _output(
        "--quality",
        type=click.IntRange(1, 100),
        metavar="Q",
        help="Compress JPEG, WebP, HEIC, AVIF or JPEG XL afresh. [default: as the source]",
    ),
    _output(
        "--dtype",
        type=click.Choice(["float32", "float64"]),
        help="Write floating point, so that a fill in whole units has no terraces.",
    ),
)
more_output = together(
    encoding,
    peak,
    _output("--save-mask", **_FILE, help="The mask as it was understood. In a batch, a folder."),
    _output("--save-damaged", **_FILE, help="The picture with those pixels blanked. In a batch, a folder."),
)
save_error = _output(
    "--save-error",
    **_FILE,
    help="Each filled cell's standard error, in the data's units. In a batch, a folder.",
)
threads = _batch(
    "--threads", **_POSITIVE, help="Threads in all, shared among the jobs. [default: every core]"
)
recursive = _batch("-r", "--recursive", is_flag=True, help="Look in subfolders too.")
jobs = _batch("-j", "--jobs", **_POSITIVE, default=1, help="Work on N files at once. [default: 1]")
batch = together(
    jobs,
    threads,
    recursive,
    _batch("--skip-existing", is_flag=True, help="Keep outputs that exist, and only score them."),
    _batch("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, over a shared file system."),
    _batch(
        "--max-memory",
        metavar="SIZE",
        help="Plan as if only this much were free, such as 2G. It is no hard cap: "
        "the peak can be several times as much. [default: all free]",
    ),
    _batch(
        "--windows/--no-windows",
        default=None,
        help="Stream a TIFF or .npy in parts. [default: if it is large]",
    ),
)
reading = together(
    _input(
        "--channel-axis",
        type=int,
        metavar="N",
        help="An array's axis of channels. [default: the last of three]",
    ),
    _input(
        "--max-pixels",
        **_POSITIVE,
        default=DEFAULT_MAX_PIXELS,
        help=f"Refuse larger files. [default: {DEFAULT_MAX_PIXELS:,}]",
    ),
)


def table_output(contents: str) -> Decorator:
    text = f"{contents} Default: standard output."
    return click.option("-o", "--output", type=PATH, metavar="FILE", default="-", help=text)


def graph_method(choices: tuple[str, ...], default: str) -> Decorator:
    return together(
        click.option(
            "--method", type=click.Choice(choices), default="auto", help=f"Default: auto, {default}."
        ),
        click.option(
            "--neighbors", type=click.IntRange(min=1), metavar="K", help="Join each point to its K nearest."
        ),
        click.option(
            "--label-weight",
            type=float,
            metavar="MU",
            help="For wgl and tv: the factor on known nodes' edges. Default: all nodes / known nodes.",
        ),
    )
