"""Array types, axes, boxes, threads, progress and wording."""
