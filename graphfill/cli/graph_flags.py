"""The options that `interpolate` and `label` share."""

import click

from graphfill.cli.shared import PATH, Decorator, together


def output(contents: str) -> Decorator:
    text = f"{contents} Default: standard output."
    return click.option("-o", "--output", type=PATH, metavar="FILE", default="-", help=text)


def method(choices: tuple[str, ...], default: str) -> Decorator:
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
