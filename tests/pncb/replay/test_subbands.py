"""A relay's recording of bursts that share their symbols."""

import numpy as np
import pytest

from common.errors import UsageError
from common.fec.mcs import parse_mcs
from common.phy.numerology import DEFAULT_NUMEROLOGY
from common.phy.waveform import Shape
from common.record.sigmf import Mark, write_recording
from pncb.replay import read_bursts
from tests.common.phy.test_subbands import COLLISION, DUE, Sent, air

PARTS = [DEFAULT_NUMEROLOGY.part(0, 2), DEFAULT_NUMEROLOGY.part(1, 2).part(1, 2, spread=True)]


def record(folder, bands):
    rng = np.random.default_rng(1)
    shapes = [Shape.of(parse_mcs("qpsk-1/2"), 2, 100, numerology=part) for part in PARTS]
    samples = air(rng, [Sent(rng, end, COLLISION, own, 15) for own in shapes for end in COLLISION])
    note = {"epoch": 0, "frame": 0, "ends": 3, "mcs": "qpsk-1/2", "blocks": 2, "block_bytes": 100}
    note |= {"block_symbols": 17, "frequency": 0, "stages": ["xor_cd"], "decoded_by": []}
    marks = [Mark(DUE, 1, note | {"band": band}) for band in bands]
    path, fields = folder / "r1.sigmf-meta", {"node": "r1"}
    return write_recording(path, samples, 5e6, 2e9, fields, [], marks, DEFAULT_NUMEROLOGY)


def test_each_burst_is_decoded_on_its_own_tones(tmp_path):
    lower, upper = read_bursts(record(tmp_path, [part.band for part in PARTS]))
    assert lower.outcomes == upper.outcomes == ["xor_cd"] * 2
    assert lower.subcarriers[::47] == [-25.875, -0.375]
    assert upper.subcarriers[::47] == [0.5, 26]


@pytest.mark.parametrize("band", [[1, 2, 1], [0, 8, 1], [0, 2, 4], [0, 0, 0], [208, 4, 1], [0, 2]])
def test_tones_that_are_no_part_of_the_band_are_refused(tmp_path, band):
    with pytest.raises(UsageError, match="annotation"):
        list(read_bursts(record(tmp_path, [band])))
