"""Keep users' text from becoming a formula when a spreadsheet opens our CSV."""

import re

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def as_text(cell: str) -> str:
    """The cell, after an apostrophe if a spreadsheet would otherwise evaluate it."""
    evaluated = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if evaluated and cell != "-" and not _NUMBER.fullmatch(cell) else cell
