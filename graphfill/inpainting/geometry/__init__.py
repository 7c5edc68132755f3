"""The shape of the domain: its graph, its seams, and which pixels can be reached."""
