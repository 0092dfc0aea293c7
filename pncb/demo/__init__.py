"""A whole cell on one host, as separate processes."""
