"""The relay's receiver on a recording.

for burst in read_bursts("run-r1.sigmf-meta"):
    print(burst.tones.shape, burst.llr["xor"].shape)
"""

from pncb.replay.arrays import HeardBurst, read_bursts

__all__ = ["HeardBurst", "read_bursts"]
