"""The generated reference is fresh, and leaves nothing out."""

import re
import runpy
from pathlib import Path

import pytest

from graphfill.cli import COMMANDS

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"


def test_the_reference_is_fresh():
    for path, text in runpy.run_path(str(FOLDER / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale. Run `make reference`."


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_the_options_that_its_help_lists(cli, command):
    page = (FOLDER / "commands.md").read_text(encoding="utf-8")
    own = page.split(f"\n## {command}\n")[1].split("\n## ")[0]
    shared = re.findall(rf"^In (?:every command|.*\b{command}\b.*):\n\n((?:- .*\n)+)", page, re.MULTILINE)
    terms = re.findall(r"^- (.*?`)\+?: ", "\n".join([own, *shared]), re.MULTILINE)
    options = cli(f"{command} --help").output.partition("ptions:\n")[2]
    helped = re.findall(r"^  (-.*?)(?:  |$)", options, re.MULTILINE)
    listed, taken = (sorted(re.findall(r"--[a-z-]+", " ".join(each))) for each in (terms, helped))
    assert listed == [flag for flag in taken if flag != "--help"], "Run `make reference`."
