"""File-to-file work: one image, a batch of them, or the windows of a huge raster."""
