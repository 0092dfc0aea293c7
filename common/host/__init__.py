"""What a process needs of its host: paths, limits and the log."""
