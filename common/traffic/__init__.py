"""Test traffic, which the two ends of a link make and check themselves."""
