"""Measurements beside other tools. Run each from the repository's root: `python -m benchmarks.NAME`."""
