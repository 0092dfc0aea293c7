"""`pncb report`: the logs of a cell as one page, CSV tables and totals.

Lines are found (reading), sorted (store), put on one axis of air time (timeline, segments, walk),
and turned into rows (gather, tables), from which the CSV files, figures and page are made.
"""
