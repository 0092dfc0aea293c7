"""`pncb bench`: speed beside other implementations, with error rates."""
