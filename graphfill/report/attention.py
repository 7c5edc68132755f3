"""Rank the pictures of a batch that ran `--find` by how much they need a person's review."""

from collections.abc import Sequence

from graphfill._util.text import listed
from graphfill.detect import DETECTORS
from graphfill.masks.extent import Extent
from graphfill.report.result import Result

# One repair of this share of a picture could hide an eye, and as much doubt could be a missed crack.
_NOTICEABLE_SHARE = 0.001
# In pixels. It applies to small pictures, where that share would be too few to see.
_LEAST_NOTICEABLE = 200
_MOST_NAMED = 5


def _priority(result: Result) -> float:
    """It is 0 if no detector ran."""
    return max(map(priority_of, result.extents), default=0.0)


def review_lines(results: Sequence[Result]) -> list[str]:
    """The few pictures that most need a look, with their figures. Nothing if none does."""
    urgent = sorted((each for each in results if _priority(each) >= 1), key=_priority, reverse=True)
    lines = listed([f"  {result.input}: {_figures(result)}" for result in urgent], _MOST_NAMED, "\n", "\n  ")
    return ["Most in need of a look:", *lines.split("\n")] if urgent else []


def repainting_warning(results: Sequence[Result]) -> str | None:
    """Names the pictures of which a detector marked implausibly much, the worst first."""
    shares = [
        (max(over), result.input)
        for result in results
        if (over := [share for extent in result.extents for share in extent.implausible.values()])
    ]
    if not shares:
        return None
    named = listed([f"{name} ({share:.1%})" for share, name in sorted(shares, reverse=True)], _MOST_NAMED)
    return f"--find marked much of {named}. Look at {'them' if shares[1:] else 'it'} before you go on."


def priority_of(extent: Extent) -> float:
    """A picture needs review at 1 or more, the highest first.

    It sums the marked share, the largest repair and the doubtful area, each divided by its threshold.
    """
    marked = sum(share / DETECTORS[name].plausible_share for name, share in extent.shares.items())
    noticeable = max(_NOTICEABLE_SHARE * extent.area, _LEAST_NOTICEABLE)
    return marked + (extent.largest + extent.doubtful_area) / noticeable


def _figures(result: Result) -> str:
    extent = max(result.extents, key=priority_of)
    share = max(extent.shares.values())
    figures = [f"{share:.2%} marked"] * bool(share)
    figures += [f"largest repair {extent.largest:,} pixels"] * bool(extent.largest)
    return ", ".join(figures + [f"{result.doubtful:,} doubtful"] * bool(result.doubtful))
