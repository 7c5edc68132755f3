"""The one way from a file or an array to a fill: open, choose the holes, pose, fill, write, score."""
