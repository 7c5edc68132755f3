"""Every public function documents its parameters, types its keywords, and has an example that runs."""

import doctest
import inspect
import re
from dataclasses import fields

import numpy as np
import pytest

import graphfill
from graphfill.api import keywords
from graphfill.inpainting.options import FillOptions

FUNCTIONS = [name for name in graphfill.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name):
    text = inspect.getdoc(getattr(graphfill, name))
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "graphfill": graphfill}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_the_result_are_described(name):
    function = getattr(graphfill, name)
    section = inspect.getdoc(function).split("Parameters\n----------\n")[1].split("\n\nReturns\n")
    headings = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section[0], re.MULTILINE)))
    assert len(section) == 2 and sorted(headings) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", ["inpaint", "smooth", "find"])
def test_the_overloads_know_every_keyword(name):
    parameters = inspect.signature(getattr(graphfill, name)).parameters
    taken = {key for key, each in parameters.items() if each.kind == each.KEYWORD_ONLY}
    if "options" in parameters:
        taken |= {field.name for field in fields(FillOptions)} - {"render", "times", "zero", "descending"}
    assert taken - {"return_confidence", "return_error"} == set(
        getattr(keywords, f"{name.title()}Keywords").__annotations__
    )
