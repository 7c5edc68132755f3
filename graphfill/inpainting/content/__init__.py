"""Adapt any method to the content: classes are not mixed, pages gain no writing, photographs keep grain.

The methods themselves tell only "photo" from "data".
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from graphfill._util.arrays import Array
from graphfill.errors import UsageError
from graphfill.inpainting import methods
from graphfill.inpainting.measures import cell_depths
from graphfill.inpainting.methods.auto import holes_for_texture
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

if TYPE_CHECKING:
    from graphfill.inpainting.content.writing import Writing


def fill(problem: Problem, options: FillOptions) -> Fill:
    """Run the method that `options` names, in the way that the problem's content needs."""
    if problem.content == "classes":
        return _as_classes(problem, options)
    if (writing := _writing_if_page(problem, options)) is not None:
        return _as_document(problem, writing, options)
    mean = methods.run(problem, options)
    return _with_grain(problem, mean, options) if _gets_grain(problem, options) else mean


def fill_from(second_source: Array, problem: Problem, options: FillOptions) -> Fill:
    """The second source's detail is real, so grain is added only on request."""
    from graphfill.inpainting.second_source import fill_from_second_source

    if problem.content == "classes" or not options.grain:
        return fill_from_second_source(second_source, problem, options, fill)
    mean = fill_from_second_source(second_source, problem, replace(options, grain=False), fill)
    return _with_grain(problem, mean, options)


def _is_plain_auto(problem: Problem, options: FillOptions) -> bool:
    return options.method == "auto" and problem.guide is None and problem.missing.ndim == 2


def _writing_if_page(problem: Problem, options: FillOptions) -> "Writing | None":
    declared = problem.content == "document"
    undeclared = options.content is None and problem.content == "photo" and options.topology.plain
    if not (declared or (undeclared and _is_plain_auto(problem, options))):
        return None
    from graphfill.inpainting.content.writing import find_writing

    writing = find_writing(problem.pixels, problem.known)
    return writing if declared or writing.recognised else None


def _gets_grain(problem: Problem, options: FillOptions) -> bool:
    if options.grain is not None:
        return options.grain
    return problem.content != "data" and _is_plain_auto(problem, options)


def _with_grain(problem: Problem, mean: Fill, options: FillOptions) -> Fill:
    from graphfill.inpainting.content.grain import with_grain

    copied = None
    if options.method == "auto" and "texture" in mean.method:
        copied = holes_for_texture(problem, cell_depths(problem, options.wraps), options.wraps)
    return with_grain(problem, mean, options.seed, bool(options.grain), copied)


def _as_document(problem: Problem, writing: "Writing", options: FillOptions) -> Fill:
    from graphfill.inpainting.content import document

    clean = document.fill(problem, writing, options)
    if _gets_grain(problem, options):
        clean = document.with_paper_grain(problem, writing, clean, options)
    return replace(clean, details={**clean.details, "content": "document"})


def _as_classes(problem: Problem, options: FillOptions) -> Fill:
    from graphfill.inpainting.content import classes

    if options.grain or options.noise or not options.topology.on_pixels:
        raise UsageError(
            "Its values are classes, which --grain, --noise and --graph foveal would mix. "
            "Leave that out, or give --content data."
        )
    if methods.METHODS[options.method].ranks:
        raise UsageError(
            f"Its values are classes, which --method {options.method} cannot rank. "
            "Leave that out, or give --content data."
        )
    return classes.fill(problem, replace(options, method=options.plain_method))
