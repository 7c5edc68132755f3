"""The experiments of the four documents that graphfill implements, one module each."""
