"""A FITS image's world coordinates, which are carried as cards to its mask and its errors."""

import re

from graphfill.io.images.fits_headers import CARD, Cards
from graphfill.layer import Sky

_AXIS = re.compile(
    r"(?:C(?:TYPE|UNIT|RVAL|DELT|RPIX|ROTA|NAME|RDER|SYER)|(?:PC|CD|PV|PS)(?=\d_))(\d)(_\d+)?[A-Z]?"
)
_FRAME = re.compile(
    r"(WCSAXES|WCSNAME|RADESYS|EQUINOX|L(ON|AT)POLE|REST(FRQ|WAV)|SPECSYS|SSYS(OBS|SRC)|VELOSYS|ZSOURCE)[A-Z]?"
    r"|RADECSYS|EPOCH|RESTFREQ|VELREF|TIME(SYS|UNIT)|(DATE|MJD)(-OBS|-AVG|REF)|OBSGEO-.|\w{4}_OBS|RSUN_REF"
    # Distortion by SIP and by IRAF, the old form of the matrix, and the Digitized Sky Survey's plates.
    r"|[AB]P?_(ORDER|DMAX|\d+_\d+)|WAT\d_\d+|LT(V\d|M\d_\d)|(PC|CD)00\d00\d"
    r"|PLT(RA[HMS]|DEC(SN|[DMS])|SCALE)|AMD[XY]\d+|PPO\d|CNPIX\d|[XY]PIXELSZ"
)


def sky_of(header: bytes, shape: tuple[int, ...]) -> Sky | None:
    """Corrections that are looked up in other extensions are left out, as those are not carried."""
    cards = Cards(header)
    cards.remove(*(key for key in cards if not (_AXIS.fullmatch(key) or _FRAME.fullmatch(key))))
    axes = [int(found[1]) for found in map(_AXIS.fullmatch, cards) if found]
    if not (axes or "AMDX1" in cards) or any(b"-TAB'" in card for card in cards.cards):
        return None
    # A cube's mask has fewer axes than its coordinates. The standard allows that if this card comes first.
    count = [] if "WCSAXES" in cards or not axes else [f"WCSAXES = {max(axes):20}".ljust(CARD).encode()]
    return Sky((*count, *cards.cards), shape)
