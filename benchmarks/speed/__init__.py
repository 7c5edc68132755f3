"""Time and memory, beside the peers in the same run: `python -m benchmarks.speed [ROW...]`."""
