"""The relay's receiver on a recording."""
