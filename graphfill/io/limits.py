"""How large a picture may be, judged from its header before anything is decoded."""

from graphfill.errors import InputError

DEFAULT_MAX_PIXELS = 1_000_000_000
_BANDS_PER_PIXEL = 4


def counted_pixels(width: int, height: int, bands: int = 1) -> int:
    """A page's share of the limit. Each four bands count again, since they cost as much memory."""
    return width * height * -(-bands // _BANDS_PER_PIXEL)


def check_pixels(name: str, pixels: int, max_pixels: int) -> None:
    if pixels > max_pixels:
        raise InputError(
            f"{name} declares {pixels:,} pixels, over the limit of {max_pixels:,}. "
            f"If you trust it and have the memory, raise the limit with --max-pixels {pixels}."
        )
