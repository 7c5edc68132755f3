"""The public functions: arrays in, arrays out."""
