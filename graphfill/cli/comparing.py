"""What `compare` does once its options are parsed: choose the methods, and give each its options."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import islice, product
from typing import Any

import click

from graphfill.cli.console import each_note_once, log, progress_bar
from graphfill.cli.running import SOME_FAILED, parse, typed_command
from graphfill.errors import GraphfillError, InputError, UsageError
from graphfill.execution.batch import prepared
from graphfill.execution.collisions import without_collisions
from graphfill.execution.plan import Request, gather
from graphfill.inpainting.methods import METHODS, SHAPE_WEIGHTS
from graphfill.inpainting.options import FillOptions, flag
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.masks.selection import RULES
from graphfill.pipeline.job import Inputs, Job, Outputs, failure
from graphfill.report.formats import check_report, is_html, write_report
from graphfill.report.ranking import table
from graphfill.report.result import Result

Given = Mapping[str, Any]
_DEFAULTS = {item.name: item.default for item in fields(FillOptions)} | {"guide": None, "tonal": False}
_SWEPT = ("connectivity", "weights", "beta")
_PLOTTED = ("random", "low_gradient", "optimal", "beta")


def compare_methods(given: Given) -> None:
    names, masks = chosen_methods(given), _masks(given)
    variants_by_mask = [
        [parse("compare", each) for name in names for each in _variants(name, names, mask)] for mask in masks
    ]
    request, settings = max(variants_by_mask[0], key=lambda parsed: parsed[0].guide is not None)
    pictures = gather(request, settings)
    plotted = any(len(given[name]) > 1 for name in _PLOTTED)
    if request.is_batch and request.output is not None and not plotted:
        raise UsageError("A contact sheet shows one picture. For several, give --report FILE.html.")
    # Parsing has limited the threads of NumPy's libraries, which must come before NumPy is imported.
    from graphfill._util.progress import portion
    from graphfill.commands.compare import compare
    from graphfill.commands.gallery import Gallery

    rounds = list(product(pictures, variants_by_mask))
    gallery = Gallery(
        request.output, is_html(request.report), plotted, len(rounds) * len(variants_by_mask[0])
    )
    sheet = _checked_destinations(request, [files for _, files, _ in pictures])
    _tell_partial_options(names, given)
    planned = [
        Job(replace(files, guide=own.guide and files.guide), Outputs(STREAM), its, fault)
        for (_, files, fault), variants in rounds
        for own, its in variants
    ]
    waiting = iter(prepared(planned))
    results: list[Result] = []
    with (
        each_note_once(path for _, files, _ in pictures for path in files.paths()),
        progress_bar() as progress,
    ):
        for index, (_, variants) in enumerate(rounds):
            jobs = list(islice(waiting, len(variants)))
            try:
                if jobs[0].fault:
                    raise InputError(jobs[0].fault)
                ended = compare(jobs, portion(progress, index, len(rounds)), asked=bool(given["method"]))
                is_shown = not request.is_batch and jobs[0].options.seed == given["seed"]
                results += [result for each in ended for result in gallery.add(each, is_shown)]
            except GraphfillError as error:
                if not request.is_batch:
                    raise
                results.append(
                    replace(failure(jobs[0], str(error), error.exit_code), output=None, command="")
                )
    succeeded = [result for result in results if result.status == "ok"]
    if succeeded:
        _print_table(succeeded, request)
        overview = gallery.finish(succeeded, sheet.taken_from(sheet.image))
        if request.report is not None:
            write_report(request.report, results, typed_command(), compared=True, overview=overview)
    failures = [result for result in results if result.status == "failed"]
    for result in failures:
        log.error("%s", result.error)
    if failures:
        click.get_current_context().exit(SOME_FAILED if succeeded else failures[0].exit_code)


def _variants(method: str, chosen: list[str], given: Given) -> list[Given]:
    """A method's options once for each value of those that are swept, if it honours them."""
    own = options_of(method, chosen, given)
    values = product(*(own[name] or [None] for name in _SWEPT))
    variants: list[Given] = []
    for variant in (own | dict(zip(_SWEPT, each, strict=True)) for each in values):
        if variant["weights"] == "isotropic" and len(own["weights"]) > 1:
            variant |= {name: _DEFAULTS[name] for name in SHAPE_WEIGHTS}
        variants += [] if variant in variants else [variant]
    return variants


def _masks(given: Given) -> list[Given]:
    """The options once for each rule, fraction and seed. The other rules unite, and `--optimal` is apart."""
    by_chance = given["random"] or given["keep"] or given["optimal"] or given["add_noise"] is not None
    if given["repeats"] > 1 and not by_chance:
        raise UsageError(
            "--repeats draws new masks, and so needs --random, --keep, --optimal or --add-noise."
        )
    no_rule = dict.fromkeys(RULES)
    rules = [
        no_rule | {"random": fraction, "low_gradient": threshold, "keep": given["keep"]}
        for fraction in sorted(given["random"]) or [None]
        for threshold in given["low_gradient"] or [None]
    ]
    rivals = [no_rule | {"optimal": fraction} for fraction in sorted(given["optimal"])]
    masks: list[Given] = [
        {**given, **rule, "seed": given["seed"] + repeat}
        for rule in (rivals if rivals and rules == [no_rule] else rules + rivals)
        for repeat in range(given["repeats"])
    ]
    if len(masks) > 1 and given["inputs"][0] == STREAM:
        raise UsageError(
            "Standard input can be read only once. Name a file for several fractions or repeats."
        )
    return masks


def _checked_destinations(request: Request, inputs: list[Inputs]) -> Outputs:
    if request.output == STREAM == request.report:
        raise UsageError("The picture and --report cannot both go to standard output. Name a file for one.")
    if request.output == STREAM and sys.stdout.isatty():
        raise UsageError("The picture would go to the terminal. Name a file with -o, or pipe the output.")
    # Unlike a fill, a contact sheet is never meant to take an input's place, even when -o names it.
    outputs = [Outputs(request.output or STREAM)]
    (sheet,) = without_collisions(inputs, outputs, request.report, is_batch=request.is_batch)
    if request.output not in (None, STREAM):
        check_destination(request.output)
    if request.report is not None:
        check_report(request.report, page=True)
    return sheet


def _tell_partial_options(names: Sequence[str], given: Given) -> None:
    for option, able in methods_by_option(given).items():
        if 0 < len(using := [name for name in names if name in able]) < len(names):
            log.info("%s applies to %s; the other methods run without it.", flag(option), ", ".join(using))


def _print_table(results: Sequence[Result], request: Request) -> None:
    text = table(results)
    if STREAM in (request.output, request.report):
        log.info("%s", text)
    else:
        deliver(STREAM, f"{text}\n".encode())
    if results[0].mse is None:
        estimated = any(result.psnr_hole_estimate is not None for result in results)
        order = "ranked by an estimate" if estimated else "not ranked"
        log.info("With no --reference, the methods are %s.", order)


def methods_by_option(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each given option that only some methods honour, those methods."""
    found = {
        option: [name for name, method in METHODS.items() if option in method.honours]
        for option, default in _DEFAULTS.items()
        if given.get(option, default) not in (default, ())
    }
    found["border"] = ["laplace"] if given["border"] == "along" else []
    return {option: names for option, names in found.items() if names}


def chosen_methods(given: Mapping[str, Any]) -> list[str]:
    """Those named; or else the usual ones that suit the graph and the rule, and any that an option needs."""
    if given["method"]:
        return given["method"]
    names = [
        name
        for name, method in METHODS.items()
        if method.compared and (given["graph"] or "lattice") in method.graphs
    ]
    names = [name for name in names if not METHODS[name].invents or given["content"] in (None, "photo")]
    if given["optimal"] or given["tonal"]:
        names = [name for name in names if "tonal" in METHODS[name].honours]
    for able in methods_by_option(given).values():
        names += [] if set(able) & set(names) else able[:1]
    return names


def options_of(method: str, chosen: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """An option that none of the chosen honours stays in, to be judged as `fill` would judge it."""
    others = [
        option
        for option, able in methods_by_option(given).items()
        if method not in able and {*able} & {*chosen}
    ]
    return {**given, **{option: _DEFAULTS[option] for option in others}, "method": method}
