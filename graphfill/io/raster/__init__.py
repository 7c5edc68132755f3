"""Read TIFF and .npy files a box at a time, and write them a band of rows at a time."""
