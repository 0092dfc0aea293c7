"""C kernels behind thin, checked wrappers. Private."""
