"""A telescope's gain, read noise and saturation, from the keywords that observatories use for them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from graphfill.layer import Sensor

# The measured value comes before the commanded one. Beside EGAIN, a camera's GAIN is an amplifier's setting.
_GAIN = ("EGAIN", "GAIN", "ATODGAIN", "ATODGNA", "CCDGAIN", "ESO DET OUT1 CONAD")
_READ_NOISE = ("RDNOISE", "READNOIS", "RON", "READNSE", "READNSEA", "RNOISE", "ENOISE", "ESO DET OUT1 RON")
_SATURATION = ("SATURATE", "SATLEVEL", "SATURATN", "SATUR", "SATLEV")
_EXPOSURE = ("EXPTIME", "EXPOSURE")
_ELECTRONS = re.compile(r"(electrons?|e-?)(?![a-z])", re.IGNORECASE)
_RATE = re.compile(r"/\s*s(ec(ond)?)?\b|\bs\s*(\*\*|\^)?\(?-1", re.IGNORECASE)


def sensor_of(headers: Sequence[Any]) -> Sensor:
    """An earlier header wins: the unit's own, and then the primary one."""
    units = (_value(header, "BUNIT") for header in headers)
    unit = next((each.strip() for each in units if isinstance(each, str) and each.strip()), "")
    gain = 1.0 if _ELECTRONS.match(unit) else _positive(headers, _GAIN)
    if _RATE.search(unit):
        seconds = _positive(headers, _EXPOSURE)
        gain = gain and seconds and gain * seconds
    return Sensor(gain, _positive(headers, _READ_NOISE), _positive(headers, _SATURATION))


def _positive(headers: Sequence[Any], keywords: Sequence[str]) -> float | None:
    """Headers say that a value is unknown with 0, -999, a blank or a word."""
    for value in (_value(header, keyword) for header in headers for keyword in keywords):
        with suppress(TypeError, ValueError):
            if not isinstance(value, bool) and 0 < float(value) < math.inf:
                return float(value)
    return None


def _value(header: Any, keyword: str) -> Any:
    from astropy.io.fits import VerifyError

    try:
        return header.get(keyword)
    except VerifyError:
        return None
