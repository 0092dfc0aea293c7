"""`pncb study`: seeded experiments, each ending in a figure and its tables. Private."""
