"""Finding dust: the benchmark, and its simulator."""
