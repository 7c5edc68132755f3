"""What a JP2 file's header says of its colours."""

import struct

import imagecodecs
import numpy as np
from picture_files import fresh, noise, rewritten

from graphfill.io.formats import encode_picture, read_picture

SRGB = b"colr\1\0\0\0\0\0\x10"


def in_colour_space(pixels, code):
    return encode_picture(fresh(pixels), "jp2").content.replace(SRGB, SRGB[:-1] + bytes([code]))


def test_a_rebuilt_header_still_says_that_alpha_is_premultiplied():
    as_ycc = in_colour_space(noise((8, 9, 4)), 18)
    source = as_ycc.replace(struct.pack(">3H", 3, 1, 0), struct.pack(">3H", 3, 2, 0))
    output = rewritten(source, paint=9).content
    assert SRGB in output and struct.pack(">3H", 3, 2, 0) in output
    assert read_picture(output, "a").pages[0].alpha


def test_lab_stays_lab():
    pixels = noise((8, 9, 3))
    output = rewritten(in_colour_space(pixels, 14)).content
    assert np.array_equal(imagecodecs.jpeg2k_decode(output.partition(b"jp2c")[2]), pixels)
