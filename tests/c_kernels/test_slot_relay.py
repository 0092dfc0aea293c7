"""The relay's stages on collisions whose blocks are known. tests/relayd has their sensitivity."""

import numpy as np
import pytest

from c_kernels.ofdm import DATA_TONES, from_grid
from c_kernels.slot_relay import PLUGIN, RelayEngine, stage_number
from common.catalog import DEFAULT_STAGES
from common.fec.codes import CODES, CONVOLUTIONAL
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends, link_masks, tagged_blocks
from common.phy.receiver import BurstReceiver
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import COLLISION, Shape
from pncb.air.collide import Arrival, collide

MASKS, DUE, PLACES = link_masks(1, "u1", 2, 1000, first_position=7), 200, 3
FAILED, PARTIAL, SINGLE, BY_STAGE = range(4)
ALL = bytes(map(stage_number, DEFAULT_STAGES))


class Collided:
    """The base station and the UE each send so many blocks, at such an SNR."""

    def __init__(self, counts=(3, 3), snrs_db=(25, 15), code=CONVOLUTIONAL, masks=(MASKS, MASKS)):
        shape = Shape.of(parse_mcs("qpsk-1/2"), PLACES, 61, code)
        shape = shape._replace(control_symbols=3, control_bytes=7)
        rng, rows, arrivals = np.random.default_rng(1), shape.rows(2), []
        self.tagged = {Ends.NEITHER: None}
        self.senders = [BurstTransmitter(signature, rows) for signature in COLLISION]
        for sender, end in enumerate((Ends.BASESTATION, Ends.UE)):
            blocks = tagged_blocks([rng.bytes(57) for _ in range(PLACES)], end, masks[sender])
            self.tagged[end] = np.frombuffer(blocks, np.uint8).reshape(PLACES, -1)
            field = bytes([0b11111100 | counts[sender], 255, 255])
            own = self.tagged[end][: counts[sender], 5:].tobytes()
            samples = self.senders[sender].prepare(COLLISION, shape).send(MASKS, field, own)
            arrivals.append(Arrival(samples, snrs_db[sender], DUE))
        self.tagged[Ends.BOTH] = self.tagged[Ends.BASESTATION] ^ self.tagged[Ends.UE]
        self.heard, self.engine = BurstReceiver(rows).prepare(COLLISION, shape), RelayEngine(rows)
        assert self.heard.listen(collide(arrivals, len(samples) + 2 * DUE, rng), DUE, 0.0, MASKS)

    def run(self, stages, first=0, try_all=False, seconds_left=np.inf):
        return self.engine.run(self.heard, MASKS, stages, first, try_all, seconds_left)

    def results(self):
        """Each block's ends and outcome, once it is seen to be what those ends sent."""
        used = self.engine.struct.used
        for place, ends in enumerate(self.engine.holds[:used]):
            assert not ends or np.array_equal(self.engine.tagged[place], self.tagged[ends][place])
        return list(zip(self.engine.holds[:used], self.engine.outcomes[:used], strict=True))


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
@pytest.mark.parametrize("stage", DEFAULT_STAGES)
def test_each_stage_alone_gives_the_tagged_xor(variant, code, stage):
    burst = Collided(code=code)
    assert burst.run(bytes([stage_number(stage)])) == 1
    assert burst.results() == [(Ends.BOTH, BY_STAGE)] * PLACES


@pytest.mark.parametrize(("counts", "busier"), [((3, 1), Ends.BASESTATION), ((0, 2), Ends.UE)])
def test_places_that_one_end_left_empty_are_decoded_alone(variant, counts, busier):
    burst, alone = Collided(counts), max(counts) - min(counts)
    burst.run(ALL)
    assert burst.results() == [(Ends.BOTH, BY_STAGE)] * min(counts) + [(busier, SINGLE)] * alone


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_blocks_under_other_masks_pass_no_stage(variant, code):
    stale = MASKS._replace(slot=999)
    for masks, result in [((MASKS, stale), (1, PARTIAL)), ((stale, stale), (0, FAILED))]:
        burst = Collided(code=code, masks=masks)
        burst.run(ALL, try_all=True)
        assert burst.results() == [result] * PLACES
        assert burst.engine.trials() == [(False, False)] * PLACES
        assert np.array_equal(burst.engine.guess(Ends.UE, 1), burst.tagged[Ends.UE][1, 5:])


@pytest.mark.parametrize(("seconds_left", "outcome"), [(1e4, BY_STAGE), (0, FAILED)])
def test_only_joint_decoding_heeds_the_time(variant, seconds_left, outcome):
    burst = Collided()
    burst.run(ALL[-1:], seconds_left=seconds_left)
    assert [found for _, found in burst.results()] == [outcome] * PLACES
    assert burst.engine.struct.out_of_time == (outcome == FAILED)
    burst.run(ALL, seconds_left=seconds_left)
    assert burst.results() == [(Ends.BOTH, BY_STAGE)] * PLACES
    assert not burst.engine.struct.out_of_time


def test_a_plug_in_gets_its_turn_and_later_stages_what_it_leaves(variant):
    burst, stages = Collided(), bytes([PLUGIN, stage_number("sic"), PLUGIN])
    engine, shape = burst.engine, burst.heard.shape
    assert burst.run(stages) == 0
    bits = np.empty((PLACES, shape.coded_bits), np.uint8)
    shape.code.encoder(burst.tagged[Ends.UE][:, 5:].copy(), bits)(None)
    soft = np.float32(1 - 2.0 * bits)
    assert not engine.offer(Ends.UE, 0, soft[1])
    assert engine.guess(Ends.UE, 0) is None
    assert engine.offer(Ends.UE, 0, soft[0])
    sent = burst.senders[1].grid[2 * shape.control_symbols :][: shape.block_symbols]
    points = engine.remodulate(Ends.UE, 0)
    assert np.array_equal(from_grid(points, DATA_TONES), from_grid(sent, DATA_TONES))
    shape.code.encoder(burst.tagged[Ends.BOTH][:, 5:].copy(), bits)(None)
    assert engine.offer(Ends.BOTH, 1, np.float32(1 - 2.0 * bits[1]))
    assert engine.unsolved() == [0, 2]
    assert burst.run(stages, first=1) == 3
    assert burst.results() == [(Ends.BOTH, BY_STAGE + stage) for stage in (1, 0, 1)]
    with pytest.raises(IndexError, match="no block 3"):
        engine.offer(Ends.UE, PLACES, soft[0])


def test_joint_decoding_subtracts_no_guess_that_was_never_made(variant):
    """A plug-in has the stronger end, and no stage has tried the weaker."""
    burst, stages = Collided(), bytes([PLUGIN, stage_number("joint")])
    shape, channels = burst.heard.shape, burst.heard.channels(1).copy()
    burst.run(stages)
    bits = np.empty((PLACES, shape.coded_bits), np.uint8)
    shape.code.encoder(burst.tagged[Ends.BASESTATION][:, 5:].copy(), bits)(None)
    for place in range(PLACES):
        assert burst.engine.offer(Ends.BASESTATION, place, np.float32(1 - 2.0 * bits[place]))
    burst.run(stages, first=1)
    assert burst.results() == [(Ends.BOTH, BY_STAGE + 1)] * PLACES
    assert np.array_equal(burst.heard.channels(1), channels)


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_leaving_out_hopeless_decodings_loses_no_block(variant, code):
    """They are left out only where SIC follows."""
    left_out = recovered = 0
    for snr_db in np.arange(0, 10, 0.5):
        burst = Collided(snrs_db=(snr_db + 1, snr_db), code=code)
        burst.run(ALL[:2])
        plain = [outcome for _, outcome in burst.results()]
        assert burst.engine.guess(Ends.BOTH, 0) is not None
        burst.run(ALL[:3])
        for before, (_, after) in zip(plain, burst.results(), strict=True):
            assert before < BY_STAGE or after == before
        left_out += burst.engine.guess(Ends.BOTH, 0) is None
        recovered += plain.count(BY_STAGE)
    assert left_out > 0
    assert recovered > 0
