"""`pncb soak`: checked traffic through real processes, under random faults. Private."""
