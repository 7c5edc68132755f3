"""The detectors of bad pixels, overlays and cracks beside their peers, and the scripts that fit them."""
