"""`pncb locate`: where a sender was, from the levels at which fixed receivers heard it."""
