"""`pncb ctl`: commands to running processes, and a live table of the cell."""
