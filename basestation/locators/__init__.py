"""Where a sender is, from the levels at which receivers hear it."""
