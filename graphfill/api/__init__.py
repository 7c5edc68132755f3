"""The public functions: arrays in, arrays out."""

from graphfill.api.pictures import inpaint, psnr, smooth

__all__ = ["inpaint", "psnr", "smooth"]
