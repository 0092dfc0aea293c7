import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation.adaptation import backoff_after, choose, collision_ladder, lone_ladder
from common.link.blocks import Ends
from common.phy.waveform import Shape
from pncb.experiment.trials import Impairments, Trials
from relayd.cascade import ALL_STAGES, PAPER_STAGES


@given(st.floats(-20, 50), st.floats(0, 10), st.floats(0, 80), st.booleans())
def test_more_snr_never_lowers_the_rate(snr_db, more_db, gap_db, joint):
    for ladder in (lone_ladder(), collision_ladder(gap_db, joint=joint)):
        assert choose(ladder, snr_db + more_db).efficiency >= choose(ladder, snr_db).efficiency


def test_the_rate_in_use_survives_a_small_dip():
    mcs, needed_db = lone_ladder()[0]
    assert choose(lone_ladder(), needed_db - 0.1, mcs.name) == mcs
    assert choose(lone_ladder(), needed_db - 0.1) != mcs
    assert choose(lone_ladder(), needed_db - 1, mcs.name) != mcs


def test_errors_raise_the_backoff_and_success_returns_it_to_the_table():
    backoff_db = backoff_after(0, bursts=20, failed_share=1)
    assert backoff_db > 0.5
    assert backoff_after(backoff_db, bursts=1000, failed_share=0) == 0


@pytest.mark.parametrize(
    ("snr_db", "gap_db", "joint"),
    [
        (4, None, False),
        (18, None, False),
        (6, 0, False),
        (15, 10, False),
        (12, 5, True),
        (20, 0, True),
    ],
)
def test_the_table_describes_this_receiver(snr_db, gap_db, joint):
    """Half a decibel above its threshold a rate works, and two below it doesn't."""
    ladder = lone_ladder() if gap_db is None else collision_ladder(gap_db, joint=joint)
    mcs, rng = choose(ladder, snr_db), np.random.default_rng(0)
    trials = Trials(Shape.of(mcs, 8, 500), Impairments(offset_hz=200, delay_samples=3))

    def errors(weaker_db):
        other_db, wanted = (None, Ends.UE) if gap_db is None else (weaker_db + gap_db, Ends.BOTH)
        bursts = (trials.send(rng, weaker_db, other_db) for _ in range(12))
        holds = [trials.receive(b, ALL_STAGES if joint else PAPER_STAGES).holds for b in bursts]
        return np.mean(np.array(holds) != wanted)

    needed_db = dict(ladder)[mcs]
    assert errors(needed_db + 0.5) < 0.08 < errors(needed_db - 2)
