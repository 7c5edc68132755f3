"""The public functions: arrays in, arrays out."""

from graphfill.api.pictures import find, inpaint, psnr, smooth, unblend

__all__ = ["find", "inpaint", "psnr", "smooth", "unblend"]
