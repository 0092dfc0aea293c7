"""Recordings of samples, as SigMF. Private."""
