"""The table of methods. Each is a module with `fill(problem, options) -> Fill`, imported when it runs."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import TYPE_CHECKING

from graphfill.errors import UsageError
from graphfill.inpainting.options import FillOptions, flag

if TYPE_CHECKING:
    from graphfill.inpainting.problem import Fill, Problem


@dataclass(frozen=True)
class Method:
    """One row of the table.

    Attributes
    ----------
    graphs, honours
        The graphs that it runs on, and those of the options that only some methods take.
    local, whole
        Whether a hole's fill depends on its rim alone, or on the whole picture. Otherwise it learns from
        the hole's surroundings.
    learns
        Whether it takes a scale or examples from afar, so that outliers must be kept from it.
    invents
        Whether it makes up detail, which measurements must not get.
    mixes
        Whether it makes values between those of two regions, which classes must not get.
    ranks
        Whether it weights edges to prefer larger values, and so can fill no indicator and no difference.
    spaced
        Whether it heeds `--spacing`.
    on_edges
        Whether it works along the graph's edges, and so heeds uneven steps between slices.
    compared
        Whether `compare` runs it unasked.
    memory
        The fewest bytes that a missing pixel takes: for itself, and for each channel.
    """

    summary: str
    graphs: tuple[str, ...]
    honours: tuple[str, ...] = ()
    local: bool = False
    whole: bool = False
    learns: bool = False
    invents: bool = False
    mixes: bool = True
    ranks: bool = False
    compared: bool = False
    spaced: bool = True
    on_edges: bool = True
    memory: tuple[int, int] = (8, 4)


_FLAT = ("lattice", "bayer")
_GRIDS = (*_FLAT, "volume", "sphere")
_SOLVING = ("solver", "tol")
LATTICE_OPTIONS = ("connectivity", "weights", "beta", "equalize")
SHAPE_WEIGHTS = ("beta", "equalize", "guide", "oracle")

METHODS = {
    "auto": Method(
        "the best for each hole",
        (*_GRIDS, "foveal", "series"),
        ("guide", *_SOLVING),
        learns=True,
        compared=True,
        memory=(8, 16),
    ),
    "laplace": Method(
        "each pixel its neighbours' mean",
        (*_GRIDS, "foveal"),
        (*LATTICE_OPTIONS, "guide", "oracle", "tonal", *_SOLVING),
        local=True,
        compared=True,
        memory=(8, 16),
    ),
    "biharmonic": Method(
        "continues slopes",
        _GRIDS,
        ("tension", "tonal", *_SOLVING),
        local=True,
        compared=True,
        memory=(10, 40),
    ),
    "edge": Method("flows along edges", _FLAT, _SOLVING, learns=True, compared=True),
    "patch": Method(
        "learns from similar patches",
        (*_FLAT, "sphere"),
        _SOLVING,
        learns=True,
        compared=True,
        memory=(8, 16),
    ),
    "texture": Method(
        "copies real texture",
        ("lattice", "sphere"),
        _SOLVING,
        learns=True,
        invents=True,
        compared=True,
        spaced=False,
    ),
    "wgl": Method(
        "the weighted graph Laplacian",
        _FLAT,
        ("label_weight", "oracle", "tol"),
        whole=True,
        learns=True,
        spaced=False,
    ),
    "tv": Method("total variation, can denoise", _GRIDS, ("noise", "start", "tol"), learns=True),
    "nearest": Method("the nearest known pixel", _GRIDS, mixes=False, on_edges=False),
    "kernel": Method("kernel regression", _GRIDS, ("noise",), learns=True, on_edges=False),
    "farthest": Method(
        "for depth, continues the farther surface",
        ("lattice",),
        ("guide", *_SOLVING),
        local=True,
        mixes=False,
        ranks=True,
        memory=(100, 16),
    ),
}
_GRAPH_OPTIONS = {"sphere_weights": "sphere", "fovea": "foveal", "render": "foveal"}
_OPTIMISED = ("lattice", "volume")
_NOT_ON_SERIES = {*LATTICE_OPTIONS, *_SOLVING, "oracle", "guide", "border", "spacing"}


def resolve(options: FillOptions, guided: bool = False, optimising: Collection[str] = ()) -> FillOptions:
    """Refuse options that conflict, and turn `auto` into `laplace` where lattice options ask for it.

    `optimising` names the sampling rules that choose for the method, which ask for `laplace` too.
    """
    if options.method not in METHODS:
        raise UsageError(f"--method must be one of {', '.join(METHODS)}, not {options.method!r}.")
    given = _given(options, guided) | {*optimising}
    selects_laplace = given & {*LATTICE_OPTIONS, "oracle", *optimising} or options.border == "along"
    if optimising and options.graph not in _OPTIMISED:
        raise UsageError(f"{flag(min(optimising))} needs a lattice. Leave out --graph {options.graph}.")
    if options.method == "auto" and not options.topology.dated:
        options = (
            replace(options, method="laplace")
            if selects_laplace or not options.topology.on_pixels
            else options
        )
    _check_method(options, given)
    _check_graph(options, given)
    _check_weights(options, given)
    return options


def suits_series(options: FillOptions) -> bool:
    """Whether `auto` may fill a time axis by `--graph series`: nothing else was asked for."""
    others = _given(options, False) & {*_NOT_ON_SERIES, "method", "graph"}
    return not (others or options.grain) and options.content in (None, "data", "photo")


def _given(options: FillOptions, guided: bool) -> set[str]:
    given = {item.name for item in fields(options) if getattr(options, item.name) != item.default}
    return given | {"guide"} if guided else given


def run(problem: "Problem", options: FillOptions) -> "Fill":
    from graphfill.inpainting.outliers import fill_without_outliers

    module = options.method if options.topology.on_pixels else options.graph
    fill = import_module(f"graphfill.inpainting.methods.{module}").fill
    # With a guide it is the guide that is learned from, and a denoiser must visit every pixel.
    if METHODS[options.method].learns and (problem.guide is None or options.oracle) and not options.noise:
        return fill_without_outliers(problem, options, fill)
    return fill(problem, options)


def _check_method(options: FillOptions, given: set[str]) -> None:
    method = METHODS[options.method]
    for name in sorted(given - set(method.honours)):
        takers = [other for other, entry in METHODS.items() if name in entry.honours]
        if takers:
            raise UsageError(
                f"--method {options.method} cannot honour {flag(name)}. "
                f"Leave it out, or use --method {' or '.join(takers)}."
            )
    if options.graph not in method.graphs:
        takers = [other for other, entry in METHODS.items() if options.graph in entry.graphs]
        raise UsageError(
            f"--method {options.method} does not run on --graph {options.graph}. Use {', '.join(takers)}."
        )
    if method.invents and options.content not in (None, "photo"):
        raise UsageError(
            f"--method {options.method} invents detail, which --content {options.content} forbids. "
            "Leave one out."
        )
    if method.ranks and options.content == "document":
        raise UsageError(f"--method {options.method} is for depth maps. Leave out --content document.")
    if options.spacing is not None and not method.spaced:
        raise UsageError(
            f"--method {options.method} takes pixels for square. Leave out --spacing, or use auto."
        )
    if options.border == "along" and (options.method != "laplace" or options.graph not in _FLAT):
        raise UsageError("--border along is a stencil of --method laplace on a flat picture. Leave it out.")


def _check_graph(options: FillOptions, given: set[str]) -> None:
    if options.topology.dated:
        for name in sorted(given & _NOT_ON_SERIES):
            raise UsageError(f"--graph series learns its own weights. Leave out {flag(name)}.")
    for name, graph in _GRAPH_OPTIONS.items():
        if name in given and options.graph != graph:
            raise UsageError(f"{flag(name)} needs --graph {graph}.")
    if not options.topology.is_lattice:
        for name in sorted(given & {"border", "connectivity", "spacing"}):
            raise UsageError(f"--graph {options.graph} has its own edges. Leave out {flag(name)}.")
    if options.connectivity not in (None, *options.topology.connectivities):
        raise UsageError("--connectivity is 4 or 8 in a picture, and 6 or 26 with --graph volume.")
    if options.spacing is not None and len(options.spacing) != options.topology.dimensions:
        raise UsageError("--spacing takes Y,X for a flat picture, and Z,Y,X with --graph volume.")


def _check_weights(options: FillOptions, given: set[str]) -> None:
    if {"guide", "oracle"} <= given:
        raise UsageError("--guide and --oracle both supply the weights. Choose one.")
    if options.weights == "isotropic":
        for name in sorted(given & {*SHAPE_WEIGHTS}):
            raise UsageError(f"{flag(name)} shapes anisotropic weights. Leave out --weights isotropic.")
    weighted = options.paper_weights or given & {"guide", "oracle"} or METHODS[options.method].ranks
    if "tonal" in given and (weighted or options.border == "along"):
        raise UsageError(
            "--tonal chooses values for the plain lattice with equal weights. Leave it out, or leave out "
            "anisotropic weights, --guide, --oracle and --border along."
        )
    if options.solver == "multigrid" and (weighted or not options.topology.is_lattice):
        raise UsageError("--solver multigrid needs the plain lattice with equal weights. Use --solver amg.")
