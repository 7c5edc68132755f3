"""libjpeg-turbo, by the name that the installed imagecodecs gives it."""

import inspect

import imagecodecs

# In older releases `jpeg_decode` is a wrapper, which passes damaged files on to a less careful decoder.
# Newer ones have dropped the wrapper, and deprecate `jpeg8`.
_NAME = "jpeg8" if inspect.isfunction(imagecodecs.jpeg_decode) else "jpeg"

decode = getattr(imagecodecs, f"{_NAME}_decode")
encode = getattr(imagecodecs, f"{_NAME}_encode")
