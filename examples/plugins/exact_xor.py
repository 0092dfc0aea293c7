"""A decoding stage of one's own: XOR-CD with exact likelihoods.

The built-in `xor_cd` looks only at the nearest pair of points. This sums over every pair.

pncb demo --seconds 1 --set cell.mcs=qpsk-1/2 \
    --set cell.plugins=examples/plugins/exact_xor.py --set cell.stages=exact_xor,sic
"""

import numpy as np

from pncb.extend import CollidedBlock, stage


@stage("exact_xor", label="Exact XOR-CD")
def exact_xor(block: CollidedBlock) -> None:
    """Decodes the XOR from the likelihoods of all pairs of points."""
    # One column for each pair: point a from the base station, and point b from the UE.
    a, b = np.indices((len(block.points), len(block.points))).reshape(2, -1)
    expected = (
        block.basestation_channel[..., None] * block.points[a]
        + block.ue_channel[..., None] * block.points[b]
    )
    distances = np.abs(block.tones[..., None] - expected) ** 2 / block.noise[..., None]
    likelihoods = np.exp(distances.min(axis=-1, keepdims=True) - distances)

    # Each bit of the XOR is 1 for half of the pairs, and 0 for the others.
    xor_bits = block.bits[a] ^ block.bits[b]
    tiny = 1e-30
    llr = np.log(likelihoods @ (1 - xor_bits) + tiny) - np.log(likelihoods @ xor_bits + tiny)
    block.decode("xor", llr)
