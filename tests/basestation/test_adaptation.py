import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation.adaptation import backoff_after, choose, collision_ladder, lone_ladder
from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.link.blocks import Ends
from common.phy.waveform import Shape
from pncb.experiment.trials import Impairments, Trials

STAGE_SETS = st.lists(st.sampled_from(DEFAULT_STAGES), unique=DEFAULT_STAGES).map(tuple)


@given(st.floats(-20, 50), st.floats(0, 10), st.floats(0, 80), STAGE_SETS)
def test_more_snr_never_lowers_the_rate(snr_db, more_db, gap_db, stages):
    for ladder in (lone_ladder(), collision_ladder(gap_db, stages)):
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
    ("snr_db", "gap_db", "stages"),
    [
        (4, None, PAPER_STAGES),
        (18, None, PAPER_STAGES),
        (6, 0, PAPER_STAGES),
        (15, 10, PAPER_STAGES),
        (12, 5, DEFAULT_STAGES),
        (20, 10, ("xor_cd",)),
        (12, 6, ("rmud",)),
        (20, 0, DEFAULT_STAGES),
    ],
)
def test_the_table_describes_this_receiver(snr_db, gap_db, stages):
    """Half a decibel above its threshold a rate works, and two below it doesn't."""
    ladder = lone_ladder() if gap_db is None else collision_ladder(gap_db, stages)
    mcs, rng = choose(ladder, snr_db), np.random.default_rng(0)
    trials = Trials(Shape.of(mcs, 8, 500), Impairments(offset_hz=200, delay_samples=3))

    def errors(weaker_db):
        other_db, wanted = (None, Ends.UE) if gap_db is None else (weaker_db + gap_db, Ends.BOTH)
        bursts = (trials.send(rng, weaker_db, other_db) for _ in range(12))
        holds = [trials.receive(b, stages).holds for b in bursts]
        return np.mean(np.array(holds) != wanted)

    needed_db = dict(ladder)[mcs]
    assert errors(needed_db + 0.5) < 0.08 < errors(needed_db - 2)
