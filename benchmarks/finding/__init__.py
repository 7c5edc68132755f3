"""The detectors other than `dust`, on simulated damage, beside their peers."""
