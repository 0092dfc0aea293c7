"""The operator's side of traffic: flows as users write them, and running them in a cell."""
