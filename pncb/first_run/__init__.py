"""`pncb first-run`. `stages` drives the cell; the other modules judge its statuses, without I/O."""
