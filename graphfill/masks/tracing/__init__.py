"""Marks from a user's gestures: a stroke as it is, a line between two clicks, an outline from a scribble.

Like a detector, these read the damaged pixels. A point is x + iy, and the first pixel's middle is 0.5 + 0.5i.
"""
