import pytest

from relayd.stage_record import StageRecord

STAGES = ("xor_cd", "rmud", "sic")


def run(record, bursts, outcomes, rate="fast"):
    ran = []
    for _ in range(bursts):
        ran.append(record.worth_running(rate, STAGES))
        record.learn(rate, ran[-1], [o if o in ran[-1] else "failed" for o in outcomes])
    return ran


def test_stages_that_always_fail_are_skipped_but_retried_and_only_at_that_rate():
    record = StageRecord()
    assert set(run(record, 20, ["sic"] * 10)) == {STAGES}
    later = run(record, 64, ["sic"] * 10)
    assert (later.count(("sic",)), later.count(STAGES)) == (62, 2)
    assert record.worth_running("slow", STAGES) == STAGES


def test_a_stage_that_rescues_some_blocks_stays():
    assert run(StageRecord(), 30, ["xor_cd"] + ["sic"] * 9)[-1] == ("xor_cd", "sic")


def test_every_stage_is_back_as_soon_as_the_rest_fail():
    record = StageRecord()
    run(record, 25, ["sic"] * 10)
    assert run(record, 2, ["xor_cd"] * 10) == [("sic",), STAGES]


@pytest.mark.parametrize("ues", [2, 4, 8])
def test_ues_that_take_turns_each_get_their_own_retries(ues):
    record = StageRecord()
    turns = [[run(record, 1, ["sic"] * 10, ue)[0] for ue in range(ues)] for _ in range(84)]
    assert [own.count(STAGES) for own in zip(*turns[20:], strict=True)] == [2] * ues
