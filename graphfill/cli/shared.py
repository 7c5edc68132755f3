"""What every command shares: verbosity, grouped help, and types of argument."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from graphfill.errors import UsageError

Decorator = Callable[[Any], Any]
COMMON = "Common options"
_BRIEF, _REPEATED = "graphfill.brief", "graphfill.repeated"


class _NamedPath(click.Path):
    """Whether a path can be used is checked later, where the answer is exit code 3 rather than click's 2."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        # An unset shell variable would otherwise name the current folder.
        if value == "":
            self.fail("The path is empty.", param, ctx)
        if param is not None and param.name == "output" and str(value).endswith(("/", os.sep)):
            self.fail(f"{value} names a folder. Name a file, or use --out-dir.", param, ctx)
        return super().convert(value, param, ctx)


PATH = _NamedPath(path_type=Path, readable=False)


class SectionOption(click.Option):
    """An option that `SectionedCommand` lists under a heading."""

    def __init__(self, *names: Any, section: str, brief: str = "", **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section, self.brief = section, brief

    def brief_record(self) -> tuple[str, str]:
        """One line for `-h`: the help's first sentence, unless there is a shorter one."""
        names = ", ".join(self.opts) + f" {self.metavar or 'NAME'}" * (not self.is_flag)
        return names, self.brief or re.split(r"(?<=\.) ", self.help or "")[0]

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: extra for key, extra in super().get_help_extra(ctx).items() if key != "range"}


class SectionedCommand(click.Command):
    """`-h` lists the common options, and `--help` all of them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        single = [
            each for each in given if isinstance(each, click.Option) and not (each.multiple or each.is_flag)
        ]
        ctx.meta[_REPEATED] = [each.opts[-1] for each, times in Counter(single).items() if times > 1]
        ctx.meta[_BRIEF] = "-h" in args and "--help" not in args
        return super().parse_args(ctx, args)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if not ctx.meta.get(_BRIEF):
            return super().format_help_text(ctx, formatter)
        examples = [
            line.strip() for line in (self.help or "").splitlines() if line.strip().startswith("graphfill ")
        ]
        formatter.write("".join(f"  {line}\n" for line in examples[:2]) + "\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        if ctx.meta.get(_BRIEF):
            common = [
                each for each in self.params if isinstance(each, SectionOption) and each.section == COMMON
            ]
            formatter.write_dl([each.brief_record() for each in common])
            formatter.write_text("--help lists every option.")
            return
        for title, records in sections.items():
            with formatter.section("Other" if title == "Options" and len(sections) > 1 else title):
                formatter.write_dl(records, col_max=26)


class Numbers(click.ParamType):
    """Finite numbers with commas between, in a form such as X,Y,R. One in brackets may be left out."""

    def __init__(self, form: str) -> None:
        self.name = form

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            numbers = tuple(float(part) for part in value.split(","))
        except ValueError:
            numbers = ()
        most = len(self.name.split(","))
        if not most - self.name.count("[") <= len(numbers) <= most or not all(
            abs(each) < math.inf for each in numbers
        ):
            self.fail(f"{value!r} is not of the form {self.name}.", param, ctx)
        return numbers


class _List(click.ParamType):
    """Values of another type, with commas between."""

    name = "list"

    def __init__(self, each: click.ParamType) -> None:
        self.each = each

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        return [self.each.convert(part.strip(), param, ctx) for part in value.split(",")]

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return self.each.shell_complete(ctx, param, incomplete)


def several(
    each: click.ParamType, unite: Callable[[list[Any]], Any], absent: object = None
) -> dict[str, Any]:
    """An option that may be repeated, and may hold commas. `unite` is given each thing once."""

    def united(ctx: click.Context, param: click.Parameter, lists: list[list[Any]]) -> Any:
        return unite(list(dict.fromkeys(value for values in lists for value in values))) if lists else absent

    return {"type": _List(each), "multiple": True, "callback": united}


def together(*decorators: Decorator) -> Decorator:
    """One decorator for several options, which keep their order."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def verbosity(function: Callable[..., Any]) -> Any:
    """Add --quiet and --verbose, and act on them. The command itself receives neither."""

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Also print what was chosen, and why.")
    @wraps(function)
    def with_verbosity(*arguments: Any, quiet: bool, verbose: bool, **options: Any) -> Any:
        from graphfill.cli.console import log, set_verbosity

        if quiet and verbose:
            raise UsageError("--quiet and --verbose conflict. Choose one.")
        set_verbosity(quiet, verbose)
        for name in click.get_current_context().meta.get(_REPEATED, ()):
            log.warning("%s is given more than once, and only the last counts.", name)
        return function(*arguments, **options)

    return with_verbosity
