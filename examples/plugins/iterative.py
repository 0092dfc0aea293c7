"""An iterative receiver as a stage: each sender's decoder tells the other's demapper what it knows.

pncb demo --seconds 1 --set cell.mcs=qpsk-1/2 \
    --set cell.plugins=examples/plugins/iterative.py --set cell.stages=xor_cd,iterative
"""

import numpy as np

from pncb.extend import CollidedBlock, stage


@stage("iterative")
def iterative(block: CollidedBlock) -> None:
    """Decodes the senders in turn, each with the other's extrinsic values as priors."""
    # The last two axes are the base station's point and the UE's.
    expected = (
        block.basestation_channel[..., None, None] * block.points[:, None]
        + block.ue_channel[..., None, None] * block.points
    )
    distances = np.abs(block.tones[..., None, None] - expected) ** 2 / block.noise[..., None, None]
    likelihoods = np.exp(distances.min(axis=(2, 3), keepdims=True) - distances)
    odds, has_passed = np.ones(distances.shape[:3]), False  # Of the other sender's points.
    for sender in ("basestation", "ue") * 5:
        pairs = likelihoods if sender == "basestation" else likelihoods.swapaxes(2, 3)
        own = (pairs * odds[..., None, :]).sum(axis=-1) + 1e-30
        llr = np.log(own @ (1 - block.bits)) - np.log(own @ block.bits)
        other_has_passed = has_passed
        has_passed, extrinsic = block.soft_decode(sender, llr)
        if has_passed and other_has_passed:
            return
        # A decoder is somewhat too sure of itself.
        odds = np.exp(-(0.75 * extrinsic).clip(-15, 15) @ block.bits.T)
