import json
from itertools import islice, product

import pytest

from common.catalog import STRATEGIES
from common.node.end import MAX_SOFT_BYTES
from common.traffic.stream import CheckedStream
from pncb.cli import main
from pncb.soak import verdict
from pncb.soak.memory import Life
from pncb.soak.scenes import scenes


def numbered(number, flow=0):
    stream = CheckedStream(flow)
    stream.sent = number
    return stream.packet(100)


def complaints(*arrivals):
    stream = CheckedStream(0)
    for arrival in arrivals:
        if arrival == "gap":
            stream.on_gap()
        else:
            stream.on_packet(numbered(arrival) if isinstance(arrival, int) else arrival)
    return " ".join(verdict.failures(verdict.totals([stream]), [], 0))


def test_only_a_reported_gap_excuses_a_loss():
    assert not complaints(0, 1, "gap", 3, 4)
    assert "1 message lost with no gap" in complaints(0, "gap", 1, 3)


@pytest.mark.parametrize(
    "arrivals",
    [
        (0, 0),
        (0, "gap", 0),
        ("gap", 2, "gap", 1),
        ("gap", numbered(5)[:13] + numbered(4)[13:]),
        (b"",),
        (numbered(0)[:-1],),
        (numbered(0, flow=1),),
    ],
)
def test_a_wrong_message_fails_the_run(arrivals):
    assert "came wrong" in complaints(*arrivals)


@pytest.mark.parametrize(("peak_mb", "fails"), [(62.9, False), (63.1, True)])
def test_growth_counts_from_a_processs_own_first_minute_with_room_for_its_caches(peak_mb, fails):
    life = Life("r1", born_seconds=100)
    for now_seconds, rss_mb in [(159, 10), (160, 50)]:
        life.add(now_seconds, rss_mb)
    assert not verdict.memory([life])
    life.add(170, peak_mb)
    life.add(180, 50)
    assert bool(verdict.failures(verdict.totals([]), [life], 0)) == fails


@pytest.mark.parametrize(("peak_mb", "fails"), [(57.7, False), (57.8, True)])
def test_once_its_caches_are_full_a_process_may_hardly_grow(peak_mb, fails):
    life = Life("r1", born_seconds=100)
    for now_seconds, rss_mb in [(160, 50), (1300, 55), (1900, peak_mb)]:
        life.add(now_seconds, rss_mb)
    assert bool(verdict.failures(verdict.totals([]), [life], 0)) == fails


def test_soft_buffers_past_their_bound_fail_the_run():
    assert not verdict.failures(verdict.totals([]), [], MAX_SOFT_BYTES)
    assert "soft values" in verdict.failures(verdict.totals([]), [], MAX_SOFT_BYTES + 1)[0]


def test_a_short_soak_says_what_it_did_and_did_not_measure(tmp_path, capsys):
    assert main(["soak", "--seconds=1", "--faults=1", f"--out={tmp_path}", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result == json.loads((tmp_path / "soak.json").read_text())
    assert (len(result["faults"]), result["wrong_bytes"], result["failures"]) == (1, 0, [])
    assert result["checked_bytes"] > 10_000
    assert (result["faults"][0]["strategies"], result["faults"][0]["codes"]) == (
        ["pnc-b"],
        ["ldpc"],
    )
    assert result["memory_not_measured"] == ["air", "basestation", "r1", "r2", "u1"]
    assert [result["covered"][key] for key in ("fading", "imperfect_radios", "keys")] == [True] * 3
    assert result["covered"]["strategies"] == {"pnc-b": 1}
    assert {"direct", "auto", "convolutional", "shared_slots"} <= set(result["not_covered"])
    assert not {"pnc-b", "ldpc", "keys"} & set(result["not_covered"])


def test_the_scenes_soon_have_everything_and_then_every_combination_that_can_work():
    script = list(islice(scenes(list(STRATEGIES), "auto"), 4 * len(STRATEGIES)))
    kinds = [set(STRATEGIES), {"auto", "qpsk-1/2"}, {False, True}]
    assert [set(kind) for kind in zip(*script[: len(STRATEGIES)], strict=True)] == kinds
    assert set(script) == {s for s in product(*kinds) if (s[0], s[2]) != ("direct", True)}


@pytest.mark.parametrize("flag", ["--seconds=nan", "--faults=-1", "--set=radio.driver=uhd"])
def test_bad_usage_starts_nothing(tmp_path, flag):
    assert main(["soak", flag, f"--out={tmp_path / 'out'}"]) == 2
    assert not (tmp_path / "out").exists()
