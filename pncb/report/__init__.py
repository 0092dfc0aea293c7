"""`pncb report`: the logs of a cell as one page, CSV tables and totals."""
