"""Cells and single bursts simulated in one process, for scripts, studies and tests. Private."""
