"""Finding dust: the benchmark, the simulator, and the scripts that fit the classifier."""
