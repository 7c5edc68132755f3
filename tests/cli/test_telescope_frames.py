"""--find cosmic-rays is told what a frame's header knows, and sees the frame's physical values."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import graphfill
from graphfill import detect

SKY = np.random.default_rng(0).normal(400, 20, (64, 80)).astype(np.float32)
HIT = np.s_[30, 40:43]


@pytest.fixture
def scans(monkeypatch):
    """What the detector was given."""
    seen, run = [], detect.run
    monkeypatch.setattr(detect, "run", lambda *given: seen.append(given[1]) or run(*given))
    return seen


def sensor(scan):
    return scan.gain, scan.read_noise, scan.saturation


@pytest.mark.parametrize(
    ("primary", "own", "expected"),
    [
        ([], [], (None, None, None)),
        (["GAIN    = 2.5", "RDNOISE = 6", "SATURATE= 60000"], [], (2.5, 6, 60000)),
        (["EGAIN   = 2.5", "RDNOISE = 6"], ["CCDGAIN = 4", "READNSE = '7.5'"], (4, 7.5, None)),
        ([], ["GAIN    = 120", "EGAIN   = 0.25", "RON     = 1.5"], (0.25, 1.5, None)),
        (["ATODGAIN= 1.5"], ["GAIN    = 'N/A'", "READNOIS= -999", "SATURATE= T"], (1.5, None, None)),
        ([], ["GAIN    = 0", "RDNOISE =", "SATURATE= 'NaN'", "RON     = 1.2.3"], (None, None, None)),
        (["CCDGAIN = 2"], ["BUNIT   = 'ELECTRONS'"], (1, None, None)),
        (["CCDGAIN = 2", "EXPTIME = 300"], ["BUNIT   = 'e-/s'"], (300, None, None)),
        (["CCDGAIN = 2"], ["BUNIT   = 'erg'"], (2, None, None)),
    ],
)
def test_the_units_own_header_comes_first_and_junk_is_passed_over(cli, scans, primary, own, expected):
    # astropy would mend a broken card, so the cards go into the file as they are.
    first = ["SIMPLE  =                    T", "BITPIX  = 8", "NAXIS   = 0", "EXTEND  = T", *primary]
    second = ["XTENSION= 'IMAGE   '", "BITPIX  = -32", "NAXIS   = 2", "NAXIS1  = 80", "NAXIS2  = 64"]
    second += ["PCOUNT  = 0", "GCOUNT  = 1", *own]
    blocks = ["".join(card.ljust(80) for card in [*cards, "END"]).ljust(2880) for cards in (first, second)]
    Path("in.fits").write_bytes("".join(blocks).encode() + SKY.astype(">f4").tobytes().ljust(8 * 2880, b"\0"))
    cli("mask in.fits --find cosmic-rays")
    assert [sensor(scan) for scan in scans] == [expected]


def test_a_scaled_frame_is_searched_in_counts_and_its_errors_and_flags_are_not(cli, scans):
    counts = SKY.round()
    counts[HIT] = 5000
    science = fits.ImageHDU(counts.copy(), fits.Header({"GAIN": 1.0, "RDNOISE": 3}), name="SCI")
    science.scale("int16", bscale=0.5, bzero=10000)
    others = {"ERR": counts.copy(), "DQ": (counts > 1000).astype(np.int16)}
    units = [fits.ImageHDU(plane, name=name) for name, plane in others.items()]
    fits.HDUList([fits.PrimaryHDU(), science, *units]).writeto("in.fits")
    assert "found 1 defect;" in cli("fill in.fits --find cosmic-rays -o out.fits").stderr
    (scan,) = scans
    assert np.array_equal(scan.pixels[..., 0], counts)
    assert abs(fits.getdata("out.fits", "SCI")[HIT] - 400).max() < 80
    assert all(np.array_equal(fits.getdata("out.fits", name), plane) for name, plane in others.items())


def test_python_takes_the_gain_and_the_read_noise(scans):
    frame = SKY.copy()
    frame[HIT] = 5000
    assert graphfill.find(frame, "cosmic-rays", gain=1.5, read_noise=4)[HIT].all()
    assert sensor(scans[0]) == (1.5, 4, None)
    for kind, wrong in (
        ("cosmic-rays", {"gain": 0}),
        ("cosmic-rays", {"read_noise": "4"}),
        ("dust", {"gain": 2}),
    ):
        with pytest.raises(graphfill.UsageError, match=next(iter(wrong))):
            graphfill.find(frame, kind, **wrong)
