"""Reading and writing files. Pixels and metadata travel together."""
