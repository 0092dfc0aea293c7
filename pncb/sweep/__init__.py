"""`pncb sweep`: the decoding experiment on a running cell."""
