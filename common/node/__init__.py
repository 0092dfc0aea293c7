"""The parts that the cores share. Private."""
