"""Turn scattered samples into an image: by a named method in `lattice`, or by a spline in `surface`."""
