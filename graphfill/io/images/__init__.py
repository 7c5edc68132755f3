"""One module a format, each with `read(stream, reading)` and `write(picture, quality)`."""
