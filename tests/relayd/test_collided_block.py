import numpy as np
import pytest

from common.config.load import load_config
from common.fec.codes import CODES
from common.fec.mcs import parse_mcs
from common.mac.blocks import masks_of
from common.phy.waveform import Shape
from pncb.experiment.trials import Trials
from pncb.extend import stage
from tests.lab import ROOT


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
@pytest.mark.parametrize("whose", ["basestation", "ue", "xor"])
def test_extrinsic_values_tell_of_the_bits_on_erased_tones(variant, code, whose):
    trials, results = Trials(Shape.of(parse_mcs("qpsk-1/2"), 2, 200, code)), []

    @stage("eraser")
    def eraser(block):
        sums = block.basestation_channel[..., None, None] * block.points[:, None]
        sums = sums + block.ue_channel[..., None, None] * block.points
        nearest = abs(block.tones[..., None, None] - sums).reshape(*block.tones.shape, -1).argmin(2)
        a, b = (block.bits[index] for index in np.divmod(nearest, len(block.points)))
        signs = 1 - 2.0 * {"basestation": a, "ue": b, "xor": a ^ b}[whose]
        has_passed, extrinsic = block.soft_decode(
            whose, 4 * signs * (np.arange(48) % 8 > 0)[:, None]
        )
        results.append((has_passed, (extrinsic * signs)[:, ::8]))

    sent = trials.send(np.random.default_rng(1), 25, 35)
    trials.receive(sent, ["eraser"])
    trials.receive(sent._replace(masks=masks_of(1, 0)), ["eraser"])  # No check can pass.
    passes, agreements = zip(*results, strict=True)
    assert passes == (True, True, False, False)
    assert (np.array(agreements[:2]) == 30).all()
    assert np.mean(np.sign(agreements[2:])) > 0.8


@pytest.mark.parametrize(("code", "snr_db"), [("convolutional", 6), ("ldpc", 5)])
def test_the_iterative_example_beats_the_papers_stages_at_equal_powers(code, snr_db):
    load_config(None, [f"cell.plugins={ROOT}/examples/plugins/iterative.py"])
    trials = Trials(Shape.of(parse_mcs("qpsk-1/2"), 10, 200, CODES[code]))
    sent = trials.send(np.random.default_rng(2), snr_db, snr_db)
    papers, iterative = (
        trials.receive(sent, stages).holds.count(3)
        for stages in (["xor_cd", "rmud", "sic"], ["iterative"])
    )
    assert papers <= 3 < 7 <= iterative
