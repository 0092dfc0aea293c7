"""`pncb ctl` and `pncb load`: commands to a running cell, a live table of it, and traffic."""
