"""The built-in decoding stages, a file for each line of common.catalog.STAGES.

A stage takes a collision and the blocks that earlier stages failed, and reuses what they recovered.
"""
