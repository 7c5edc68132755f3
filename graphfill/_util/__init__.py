"""Arrays, axes, boxes and threads."""
