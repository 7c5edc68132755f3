"""Send files, or one raster's windows, to a Dask cluster over a shared file system."""
