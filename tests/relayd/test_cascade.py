"""`Trials.receive` raises if a wrong block ever passes, so every test here checks that too."""

from collections import Counter

import numpy as np
import pytest

from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends, masks_of
from common.phy.waveform import COLLISION, Shape
from pncb.experiment.trials import DUE, Impairments, Trials
from relayd.deadline import Deadline

PAPERS_BLOCK = Shape.of(parse_mcs("bpsk-1/3"), 1, 1504)
TABLE_III = [
    *[(7, 7.5), (7, 9), (7.5, 7.5), (7.5, 9.5), (7.5, 10.5), (7.5, 13.5)],
    *[(9.5, 9.5), (9.5, 10.5), (9.5, 13.5), (12.5, 20.5)],
]


def outcomes(trials, snrs_db, count, stages=DEFAULT_STAGES):
    rng = np.random.default_rng(1)
    results = (trials.receive(trials.send(rng, *snrs_db), stages) for _ in range(count))
    return Counter(outcome for decoded in results for outcome in decoded.outcomes)


def recovered(counts):
    return sum(counts[stage] for stage in DEFAULT_STAGES) / counts.total()


@pytest.mark.parametrize("snrs_db", TABLE_III)
def test_the_papers_snr_pairs_through_multipath_and_offsets(snrs_db):
    trials = Trials(PAPERS_BLOCK, Impairments(delay_spread_ns=200))
    assert recovered(outcomes(trials, snrs_db, 200, PAPER_STAGES)) >= 0.99


@pytest.mark.parametrize("snrs_db", [(0, 0), (0, 6), (0, 20), (20, 0)])
def test_sensitivity(snrs_db):
    assert recovered(outcomes(Trials(PAPERS_BLOCK), snrs_db, 100)) >= 0.9


def test_it_does_not_beat_an_ideal_receiver():
    """With known channels and the other sender removed, half the blocks fail at -2 dB."""
    assert 0.2 < recovered(outcomes(Trials(PAPERS_BLOCK), (-2, 4), 100)) < 0.6


@pytest.mark.parametrize(
    ("stage", "snrs_db"), [("rmud", (0, 0)), ("sic", (-1, 1)), ("joint", (-1, -1))]
)
def test_each_stage_rescues_blocks_that_those_before_it_lose(stage, snrs_db):
    trials, rng, rescued = Trials(PAPERS_BLOCK), np.random.default_rng(2), 0
    before = DEFAULT_STAGES[: DEFAULT_STAGES.index(stage)]
    for _ in range(40):
        sent = trials.send(rng, *snrs_db)
        if trials.receive(sent, (*before, stage)).outcomes == [stage]:
            assert trials.receive(sent, before).holds != [Ends.BOTH]
            rescued += 1
    assert rescued >= 5


def test_some_blocks_only_rmud_rescues_and_some_only_sic():
    trials, rng = Trials(Shape.of(parse_mcs("bpsk-1/3"), 16, 100)), np.random.default_rng(3)
    tried = Counter()
    for _ in range(100):
        sent = trials.send(rng, -1.5, -1.5)
        plain = trials.receive(sent, PAPER_STAGES).outcomes
        decoded = trials.receive(sent, PAPER_STAGES, try_all=True)
        assert decoded.outcomes == plain
        assert len(decoded.trials) == len(plain) - plain.count("xor_cd")
        tried.update(decoded.trials)
    assert tried[True, False] > 0
    assert tried[False, True] > 0


@pytest.mark.parametrize("stage", DEFAULT_STAGES)
@pytest.mark.parametrize(
    ("mcs", "snrs_db"),
    [
        ("qpsk-1/2", (12, 12)),
        ("qpsk-5/6", (20, 12)),
        ("16qam-1/2", (26, 26)),
        ("16qam-5/6", (25, 38)),
    ],
)
def test_each_stage_alone_handles_higher_orders(variant, mcs, snrs_db, stage):
    counts = outcomes(Trials(Shape.of(parse_mcs(mcs), 8, 300)), snrs_db, 3, (stage,))
    assert counts[stage] >= 22


def test_joint_gives_way_when_time_is_up():
    trials = Trials(Shape.of(parse_mcs("16qam-3/4"), 8, 300))
    sent = trials.send(np.random.default_rng(4), 25, 25)
    papers = trials.receive(sent, PAPER_STAGES).outcomes
    late = trials.cascade.receive(
        sent.samples, DUE, COLLISION, trials.shape, sent.masks, deadline=Deadline(lambda: 0)
    )
    assert late.outcomes == papers != trials.receive(sent).outcomes


@pytest.mark.parametrize(("seconds", "passed"), [(1e4, False), (0, True)])
def test_a_deadline_says_whether_joint_was_cut_short(seconds, passed):
    trials, deadline = Trials(Shape.of(parse_mcs("16qam-3/4"), 8, 300)), Deadline(lambda: seconds)
    sent = trials.send(np.random.default_rng(4), 25, 25)
    timed = trials.cascade.receive(
        sent.samples, DUE, COLLISION, trials.shape, sent.masks, deadline=deadline
    )
    assert deadline.passed == passed
    assert (timed.outcomes == trials.receive(sent).outcomes) != passed


@pytest.mark.parametrize(
    ("snrs_db", "end"), [((None, 10), Ends.BASESTATION), ((10, None), Ends.UE)]
)
def test_a_lone_sender_is_forwarded_as_such(snrs_db, end):
    trials = Trials(Shape.of(parse_mcs("bpsk-1/2"), 3, 100))
    decoded = trials.receive(trials.send(np.random.default_rng(5), *snrs_db))
    assert (decoded.holds, decoded.outcomes) == ([end] * 3, ["single"] * 3)


def test_a_sender_too_weak_to_decode_leaves_the_others_block():
    trials = Trials(PAPERS_BLOCK)
    decoded = trials.receive(trials.send(np.random.default_rng(6), -5, 15))
    assert (decoded.holds, decoded.outcomes) == ([Ends.BASESTATION], ["partial"])


def test_noise_silence_and_stale_blocks_give_nothing():
    trials, rng = Trials(Shape.of(parse_mcs("bpsk-1/2"), 3, 100)), np.random.default_rng(7)
    noise, good = trials.send(rng, None, None), trials.send(rng, 20, 20)
    silence = noise._replace(samples=np.zeros_like(noise.samples))
    cut = good._replace(samples=good.samples * (np.arange(len(good.samples)) < DUE + 650))
    stale = good._replace(masks=masks_of(0, 1))
    assert trials.receive(good).holds == [Ends.BOTH] * 3
    for sent in (noise, silence, cut, stale):
        assert trials.receive(sent).holds == [Ends.NEITHER] * 3
