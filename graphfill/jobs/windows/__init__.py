"""Fill a raster that stays on disk: survey its holes, fill them by windows, and stream the result."""
