"""Strategies side by side on the same air: `pncb compare`, the demo and the cell's studies."""
