"""Array primitives, each once. SciPy is imported late, since a small fill is done before it would load."""
