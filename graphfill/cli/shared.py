"""What every command shares: verbosity, grouped help, and types of argument."""

import math
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from graphfill.errors import UsageError

Decorator = Callable[[Any], Any]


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

    def __init__(self, *names: Any, section: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section = section

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: extra for key, extra in super().get_help_extra(ctx).items() if key != "range"}


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section("Other" if title == "Options" and len(sections) > 1 else title):
                formatter.write_dl(records, col_max=26)


class Numbers(click.ParamType):
    """A fixed count of finite numbers with commas between, such as X,Y,R."""

    def __init__(self, form: str) -> None:
        self.name = form

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            numbers = tuple(float(part) for part in value.split(","))
        except ValueError:
            numbers = ()
        if len(numbers) != len(self.name.split(",")) or not all(abs(each) < math.inf for each in numbers):
            self.fail(f"{value!r} is not of the form {self.name}.", param, ctx)
        return numbers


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
    def speaking(*arguments: Any, quiet: bool, verbose: bool, **options: Any) -> Any:
        from graphfill.cli.console import speak

        if quiet and verbose:
            raise UsageError("--quiet and --verbose conflict. Choose one.")
        speak(quiet, verbose)
        return function(*arguments, **options)

    return speaking
