"""Wording that several messages share."""

from collections.abc import Sequence


def listed(words: Sequence[str], most: int = 12, separator: str = ", ", before_rest: str = " ") -> str:
    """The first `most` of the words, and then "and N more"."""
    rest = f"{before_rest}and {len(words) - most:,} more" if len(words) > most else ""
    return separator.join(words[:most]) + rest
