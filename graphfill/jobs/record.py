"""Write down a job, so that its report is enough to repeat it."""

import shlex
from dataclasses import fields
from pathlib import Path

from graphfill.errors import InputError
from graphfill.inpainting.options import flag
from graphfill.io.atomic import STREAM
from graphfill.jobs.job import Job, Settings, Sources
from graphfill.masks.selection import Colour, Level
from graphfill.report.result import Result

_NOT_FLAGS = {"image", "command", "selection", "options", "skip_existing", "preview_side"}


def outline(job: Job) -> Result:
    """What is known of a result before its job runs."""
    settings = recorded_settings(job.sources, job.settings)
    settings |= {"format": job.outputs.format} if job.outputs.format else {}
    return Result(
        input=str(job.sources.image),
        output=str(job.outputs.image),
        oracle=job.settings.options.oracle,
        settings=settings,
        command=command_line(job.settings.command, job.sources.image, settings, job.outputs.image),
    )


def failure(job: Job, message: str, exit_code: int = InputError.exit_code) -> Result:
    return outline(job).failed(message, exit_code)


def recorded_settings(sources: Sources, settings: Settings) -> dict[str, object]:
    """Every setting that has a value, as plain JSON, under its flag's name with underscores."""
    groups = (sources, settings.selection, settings.options, settings)
    named = {item.name: getattr(group, item.name) for group in groups for item in fields(group)}
    # `render` only says how to draw a by-product.
    unrecorded = _NOT_FLAGS | {"render"}
    return {
        name: _plain(value) for name, value in named.items() if name not in unrecorded and value is not None
    }


def command_line(command: str, image: Path, settings: dict[str, object], output: Path | None) -> str:
    """The shell command for these settings. Defaults are left out."""
    defaults = recorded_settings(Sources(image), Settings())
    if command == "smooth":
        defaults |= {"method": "laplace", "oracle": settings["oracle"]}
    words = ["graphfill", command, _operand(image)]
    for name, value in settings.items():
        if name not in defaults or value != defaults[name]:
            words += _spelled(name, value)
    return shlex.join(words if output is None else [*words, "-o", _operand(output)])


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Path | Level | Colour) else value


def _spelled(name: str, value: object) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if isinstance(value, list) and all(isinstance(each, list) for each in value):
        return [word for each in value for word in _spelled(name, each)]
    parts = value if isinstance(value, list) else [value]
    return [
        flag(name),
        ",".join(str(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts),
    ]


def _operand(path: Path) -> str:
    """A name that begins with a dash must not be taken for a flag."""
    return f"./{path}" if path != STREAM and str(path).startswith("-") else str(path)
