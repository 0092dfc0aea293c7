"""`pncb report`: the logs of a cell as one page, CSV tables and totals.

Lines are found (sources, reading, journal), sorted (store), put on one axis of air time (timeline,
segments, walk), and turned into rows (gather, tables) for the CSV files, figures and page.
"""
