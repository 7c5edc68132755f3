"""The command line. Nothing here imports NumPy until a command runs, so that `--help` is instant."""

import gc
import io
import os
import re
import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from graphfill import __version__
from graphfill._util import interrupts
from graphfill.errors import GraphfillError, InputError, UsageError, system_error

# Each is a module with a click command named `command`.
COMMANDS = ("fill", "review", "smooth", "mask", "score", "compare", "interpolate", "label")
INTERRUPTED = 130
TYPED_WORDS = "graphfill.words"
_FAREWELL = "Interrupted. Every file that was written is whole."


class _Commands(click.Group):
    """Loads a command when it is named, and turns errors into a message and an exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"graphfill.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED_WORDS] = ["graphfill", *args]
        try:
            return super().parse_args(ctx, args)
        except OSError as error:
            _fail(ctx, f"Error: {system_error(error)}", InputError.exit_code)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError:
            if level := _level_after_nodata(ctx.meta[TYPED_WORDS]):
                advice = f"It means the file's declared nodata. For a number, give --value {level}."
                _fail(ctx, f"Error: --nodata takes no value. {advice}", UsageError.exit_code)
            raise
        except GraphfillError as error:
            _fail(ctx, f"Error: {error}", error.exit_code)
        except OSError as error:
            _fail(ctx, f"Error: {system_error(error)}", InputError.exit_code)
        except MemoryError:
            _fail(
                ctx, "Error: Out of memory. Use a smaller input, or a larger machine.", InputError.exit_code
            )
        except KeyboardInterrupt:
            _fail(ctx, _FAREWELL, INTERRUPTED)


def _level_after_nodata(words: list[str]) -> str | None:
    """GDAL's tools take a number there."""
    found = re.search(r"\0--nodata[\0=](-?\d[\d.e+-]*)\0", "\0".join([*words, ""]))
    return found[1] if found else None


def _fail(ctx: click.Context, message: str, exit_code: int) -> NoReturn:
    from graphfill.report.summary import printable

    click.echo(printable(message), err=True)
    ctx.exit(exit_code)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="graphfill")
def graphfill() -> None:
    """Restore the missing pixels of an image by interpolating on a graph.

    \b
      graphfill fill photo.png --mask scratches.png -o restored.png

    Each command has its own --help.
    """


def main() -> None:
    _guard_standard_streams()
    # Importing makes many objects and no garbage; searching them, also at exit, cost a tenth of a second.
    gc.set_threshold(100_000)
    with interrupts.listening(farewell=f"{_FAREWELL}\n"):
        try:
            graphfill(prog_name="graphfill")
        finally:
            _drop_unwritable_output()
            # After a signal, garbage may still have a temporary file to remove.
            interrupts.check()
            gc.freeze()


class _Messages(io.FileIO):
    """Standard error, which ignores a closed pipe, so that the work goes on after `2>&1 | head`."""

    def write(self, text: Any) -> int:
        try:
            return super().write(text) or len(text)
        except OSError:
            return len(text)


def _guard_standard_streams() -> None:
    if os.name != "posix":
        return
    # The next file to be opened would take a closed stream's number. Writing to this stand-in fails cleanly.
    for number, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDONLY), number)
    sys.stdout = sys.stdout or io.TextIOWrapper(io.FileIO(1, "w", closefd=False), write_through=True)
    if sys.stderr is sys.__stderr__:
        messages, encoding = _Messages(2, "w", closefd=False), getattr(sys.stderr, "encoding", None)
        sys.stderr = io.TextIOWrapper(messages, encoding, "backslashreplace", write_through=True)


def _drop_unwritable_output() -> None:
    """A failed write has been reported already. Python would try it again at exit, and change the code."""
    try:
        sys.stdout.flush()
    except (OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
