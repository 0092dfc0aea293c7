import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation.adaptation import HopRecord, Sent
from basestation.power import choose_powers, colliding_snrs_db
from basestation.thresholds import collision_ladder, lone_ladder
from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.control.messages import Measurement
from common.fec.codes import CODES
from common.mac.blocks import Ends
from common.phy.moments import flat_summary_db, summarise_db
from pncb.experiment.trials import Impairments, Trials
from pncb.study.thresholds import burst_shape

STAGE_SETS = st.lists(st.sampled_from(DEFAULT_STAGES), unique=True).map(tuple)
LONE = lone_ladder("convolutional")


def moments(*snrs_db):
    return np.concatenate([flat_summary_db(np.array([snr_db])) for snr_db in snrs_db])


def best(ladder, chances):
    return int((chances * ladder.efficiencies).argmax())


def bits_of(record):
    return LONE.efficiencies[best(LONE, record.success(LONE, lambda: moments(15))[0])]


@given(st.floats(-20, 50), st.floats(0, 10), st.floats(0, 80), STAGE_SETS)
def test_more_snr_never_lowers_a_chance(snr_db, more_db, gap_db, stages):
    pair = np.array([snr_db, snr_db + round(gap_db)])
    for ladder in (LONE, collision_ladder("ldpc", stages)):
        less, more = (ladder.success(flat_summary_db(pair + db)) for db in (0, more_db))
        assert (more >= less - 1e-12).all()


@given(
    st.lists(st.floats(-20, 60), min_size=48, max_size=48), st.sampled_from(list(CODES.values()))
)
def test_an_effective_snr_lies_between_the_worst_tone_and_the_mean(tones_db, code):
    snrs = 10 ** (np.array(tones_db) / 10)
    *effective_db, gap_db, _ = summarise_db(snrs[None, None], code)[0]
    assert gap_db == 0
    assert min(tones_db) - 1e-4 <= min(effective_db)
    assert max(effective_db) <= 10 * np.log10(snrs.mean()) + 0.1


def test_fades_lower_the_rate_and_a_new_channel_is_followed_at_once():
    still, fading = HopRecord(), HopRecord()
    for _ in range(5):
        still.add(moments(*[15] * 20))
        fading.add(moments(*[11, 17] * 10))
    assert bits_of(fading) < 0.8 * bits_of(still)
    still.add(moments(*[4] * 20))
    assert bits_of(still) <= 1.2


def test_losses_that_fades_explain_leave_no_trim_and_others_force_a_quick_retreat():
    record, rung = HopRecord(), best(LONE, LONE.success(moments(15))[0])
    record.trim(LONE, Sent([rung] * 20, [1] * 20), moments(*[0, 25] * 10), bursts=10, lost=0.5)
    assert np.abs(record.trim_db).max() < 0.01
    before = bits_of(record)
    for _ in range(5):
        chosen = best(LONE, record.success(LONE, lambda: moments(15))[0])
        record.trim(LONE, Sent([chosen] * 20, [1] * 20), moments(*[15] * 20), bursts=10, lost=1)
    assert bits_of(record) < 0.6 * before
    record.age(0.1)
    record.age(60)
    assert bits_of(record) == before


def heard(level_db, evm_db):
    """With the relay's own noise at -70 dBFS."""
    return Measurement(
        level_db - 10 * np.log10(1 + 10 ** ((level_db + evm_db) / 10)), 0, level_db - 70
    )


def test_the_stronger_sender_is_turned_down_only_for_its_distortion():
    ladder = collision_ladder("convolutional", DEFAULT_STAGES)
    loud = (heard(60, -35), heard(30, -35))
    assert colliding_snrs_db(loud, (0, 0))[1] == pytest.approx(5, abs=0.1)
    cut_db, other_db = choose_powers(loud, ladder, (0.0, 0.0))
    assert (-21 <= cut_db <= -9, other_db) == (True, 0)
    assert choose_powers(loud[::-1], ladder, (0.0, 0.0)) == (0, cut_db)
    for pair in ((heard(60, -200), heard(30, -200)), (heard(12, -35), heard(0, -35))):
        assert choose_powers(pair, ladder, (-9.0, 0.0)) == (0, 0)


@pytest.mark.parametrize(
    ("snr_db", "gap_db", "stages"),
    [
        (4, None, PAPER_STAGES),
        (18, None, PAPER_STAGES),
        (6, 0, PAPER_STAGES),
        (15, 10, PAPER_STAGES),
        (12, 6, DEFAULT_STAGES),
        (20, 10, ("xor_cd",)),
        (12, 6, ("rmud",)),
        (20, 0, DEFAULT_STAGES),
    ],
)
@pytest.mark.parametrize("code", CODES)
def test_the_table_describes_this_receiver(snr_db, gap_db, stages, code):
    """Half a decibel above its threshold a rate works, and two below it doesn't."""
    ladder = lone_ladder(code) if gap_db is None else collision_ladder(code, stages)
    rung = best(ladder, ladder.success(flat_summary_db(snr_db + np.array([0, gap_db or 0])))[0])
    trials = Trials(
        burst_shape(ladder.rungs[rung], CODES[code]),
        Impairments(offset_hz=200, delay_samples=3),
    )
    rng = np.random.default_rng(0)

    def errors(weaker_db):
        other_db, wanted = (None, Ends.UE) if gap_db is None else (weaker_db + gap_db, Ends.BOTH)
        bursts = (trials.send(rng, weaker_db, other_db) for _ in range(64 // trials.shape.blocks))
        return np.mean(np.array([trials.receive(b, stages).holds for b in bursts]) != wanted)

    needed_db = ladder.needs_db[rung, 2 * (gap_db or 0)]
    assert errors(needed_db + 0.5) < 0.08 < errors(needed_db - 2)
