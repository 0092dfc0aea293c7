"""`pncb timeline`: what each process of a running cell did, slot by slot."""
