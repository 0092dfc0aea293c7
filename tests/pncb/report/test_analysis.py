import gzip
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.mac.beacon import FRAME_NUMBERS
from pncb.report.page import render
from tests.pncb.report.scripted import BLOCKS, ScriptedCell


def two_experiments(first_frame=0, marked=None):
    cell = ScriptedCell(first_frame)
    cell.run(1, down=10)
    cell.reset()
    cell.marker("slow", marked)
    cell.run(2, down=1000)
    cell.marker("fast", marked)
    cell.run(3, down=2000)
    return cell


def outline(report):
    return [
        (s["marker"], s["start_seconds"], s["ues"][0]["down_bps"], s["decoded_by"]["xor_cd"])
        for s in report.as_json()["segments"]
    ]


def results(report):
    return {
        key: value for key, value in report.as_json().items() if key not in ("sources", "notes")
    }


OUTLINE = [(None, 0, 8000, 600), ("slow", 1, 800_000, 1200), ("fast", 3, 1_600_000, 1800)]


@pytest.mark.parametrize("first_frame", [0, FRAME_NUMBERS - 250])
@pytest.mark.parametrize("marked", [None, ["basestation"], ["r1"]])
def test_segments_cover_all_and_totals_start_at_the_reset(report, first_frame, marked):
    found = report(two_experiments(first_frame, marked).text())
    assert outline(found) == OUTLINE
    totals = found.as_json()
    assert (totals["air_seconds"], totals["bursts"], totals["notes"]) == (5, 1500, [])
    assert (totals["ues"][0]["down_bps"], totals["ues"][0]["up_bps"]) == (1_280_000, 400_000)
    down = [r["air_seconds"] for r in report.table("goodput") if r["direction"] == "down"]
    assert list(map(float, down)) == [1, 2, 3, 4, 5, 6]


@settings(max_examples=15)
@given(data=st.data())
def test_rotation_overlap_and_order_change_nothing(report, data):
    cell = two_experiments()
    cell.start("basestation", epoch=9)
    cell.run(2)
    lines = cell.text().splitlines(keepends=True)
    places = st.integers(0, len(lines))
    cuts = [0, *sorted(data.draw(st.lists(places, max_size=5))), len(lines)]
    spans = [
        *pairwise(cuts),
        *data.draw(st.lists(st.tuples(places, places), max_size=3)),
    ]
    files = ["".join(lines[a:b]).encode() for a, b in data.draw(st.permutations(spans))]
    files = [gzip.compress(file) if data.draw(st.booleans()) else file for file in files]
    expected = results(report(cell.text())), report.table("decoding")
    assert (results(report(*files)), report.table("decoding")) == expected


def test_epochs_lie_end_to_end_even_if_one_is_drawn_twice(report):
    cell = ScriptedCell()
    for epoch in (9, 7):
        cell.run(2)
        cell.start("basestation", epoch)
    cell.marker("third")
    cell.run(2)
    totals = report(cell.text()).as_json()
    assert (totals["air_seconds"], totals["segments"][1]["start_seconds"]) == (6, 4)
    assert [float(t) for (t,) in report.columns("goodput", "air_seconds")] == [1, 2, 3, 4, 5, 6] * 2
    assert report.columns("faults", "node", "event") == [("basestation", "restart")] * 2


def test_the_time_without_a_base_station_stays_on_the_axis(report):
    cell = ScriptedCell()
    cell.run(2)
    cell.up.remove("basestation")
    cell.epoch = None
    cell.run(3, down=0)
    cell.start("basestation", epoch=9)
    cell.run(1)
    report(cell.text())
    times = [(way, float(t)) for way, t in report.columns("goodput", "direction", "air_seconds")]
    assert times == [("up", t) for t in (1, 2, 6)] + [("down", t) for t in range(1, 7)]


def test_a_node_that_was_down_joins_the_reset_and_the_marker_that_it_missed(report):
    cell = ScriptedCell()
    cell.run(2, down=1)
    cell.up.remove("u1")
    cell.run(1)
    cell.reset()
    cell.marker("again")
    cell.run(1)
    cell.start("u1")
    cell.run(2, down=1000)
    totals = report(cell.text()).as_json()
    assert totals["ues"][0]["down_bps"] == totals["segments"][1]["ues"][0]["down_bps"] == 800_000
    assert totals["notes"][0].startswith("Restarted: u1.")


@pytest.mark.parametrize("lost_seconds", [0, 3])
def test_a_reset_in_a_missing_part_is_noticed(report, lost_seconds):
    cell = ScriptedCell()
    cell.run(2)
    kept = len(cell.lines["u1"])
    cell.reset()
    cell.run(lost_seconds)
    del cell.lines["u1"][kept:]
    cell.run(1)
    found = report(cell.text())
    assert found.totals["u1"].air_seconds == lost_seconds + 1
    assert found.segments[0].totals["u1"].air_seconds == lost_seconds + 3


def test_counters_older_than_the_log_are_in_the_totals_but_no_segment(report):
    cell = ScriptedCell()
    cell.run(5)
    totals = report("".join(cell.lines["basestation"][3:])).as_json()
    assert (totals["air_seconds"], totals["segments"][0]["air_seconds"]) == (5, 2)
    assert "starts 3 s after its counters" in totals["notes"][0]


def test_what_a_missing_node_counted_is_unknown_and_not_zero(report):
    cell = two_experiments()
    totals = report(cell.text("basestation")).as_json()
    assert (totals["ues"][0]["down_bps"], totals["ues"][0]["up_bps"]) == (None, 400_000)
    assert totals["notes"][0].startswith("No counters from r1, u1")
    totals = report(cell.text("u1", "r1")).as_json()
    assert (totals["ues"][0]["down_bps"], totals["ues"][0]["up_bps"]) == (1_280_000, None)
    assert [segment["marker"] for segment in totals["segments"]] == [None, "slow", "fast"]


def test_a_repeated_text_starts_a_new_segment(report):
    cell = ScriptedCell()
    for down in (100, 200, 300):
        cell.marker("step")
        cell.run(1, down)
    assert [row[2] for row in outline(report(cell.text()))[1:]] == [80_000, 160_000, 240_000]


def test_table_three(report):
    report(two_experiments().text())
    row = report.table("decoding")[-1]
    assert (row["marker"], row["basestation_snr_db"], row["ue_snr_db"]) == ("fast", "9.5", "7.0")
    # The interval is scipy's binomtest(2700, 3000).proportion_ci(method="wilson").
    expected = {"blocks": 3000, "xor_cd_success": 0.6, "success": 0.9, "success_low": 0.88875}
    expected |= {"gain": 0.3, "rmud_share": 2 / 3, "sic_share": 2 / 3, "both_share": 1 / 3}
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("stage", "column"), [("mine", "mine"), ("gain", "gain blocks")])
def test_a_plugin_stage_is_a_success_under_its_own_name(report, stage, column):
    cell = ScriptedCell()
    cell.run(1)
    cell.marker("with it")
    cell.reset()
    cell.blocks = BLOCKS | {stage: 10}
    cell.plan |= {"strategy": "unheard-of", "hops": [{"code": "ldpc"}]}
    cell.run(2)
    text = cell.text().replace('"ue_snr_db":7,', '"ue_snr_db":7,"iterations":50,')
    found = report(text.replace('"frame_ms"', '"plugins":["absent"],"selection":"mine","frame_ms"'))
    totals = found.as_json()
    assert totals["notes"] == []
    assert [part["decoded_by"][stage] for part in (totals, *totals["segments"])] == [2000, 0, 2000]
    assert report.columns("decoding", "blocks", column, "paper_success", "success") == [
        ("1000", "0", "0.9", "0.9"),
        ("4000", "2000", "0.45", "0.95"),
    ]
    assert list(report.table("decoding")[0])[-2:] == ["both_share", column]
    page = render(found, {})
    assert f">{stage}</th>" in page
    assert ">unheard-of</td>" in page


def test_no_gain_is_given_unless_every_failure_was_tried(report):
    cell = ScriptedCell()
    cell.run(2)
    report(cell.text().replace(',"rmud_only":100,"sic_only":100,"both":100,"neither":100', "", 1))
    assert report.columns("decoding", "gain", "both_share") == [("", "0.333333")]


def test_delay_is_the_senders_and_relays_share_the_time(report):
    cell = ScriptedCell()
    cell.log("basestation", "plan", ue="u1", **cell.plan)
    cell.run(1)
    cell.plan |= {"relay": "r2", "rho_ma": 0.6}
    cell.log("basestation", "plan", ue="u1", **cell.plan)
    cell.run(3)
    report(cell.text())
    assert report.columns("segments", "direction", "delay_ms") == [("down", "50.0"), ("up", "30.0")]
    shares = report.columns("relays", "relay", "share", "rho_ma")
    assert shares == [("r1", "0.25", "0.4"), ("r2", "0.75", "0.6")]
    assert report.columns("plans", "air_seconds", "relay") == [("0.0", "r1"), ("1.0", "r2")]


def test_faults_count_what_was_suppressed_and_a_first_start_is_none(report):
    cell = ScriptedCell()
    cell.lines["r1"].clear()
    cell.log("r1", "priority_refused", "warning", reason="no right", frame=None)
    cell.start("r1")
    cell.run(2)
    cell.log("r1", "radio_late", "warning", sample=5, suppressed=40)
    report(cell.text())
    assert report.columns("faults", "air_seconds", "event", "count", "details") == [
        ("", "priority_refused", "1", "reason=no right"),
        ("2.0", "radio_late", "41", "sample=5"),
    ]


def test_a_plan_with_no_relay_is_read_and_has_no_phases(report):
    cell = ScriptedCell()
    cell.run(3)
    cell.plan |= {"strategy": "direct", "relay": None, "bc_mcs": "", "bc_symbols": 0}
    cell.plan |= {"rho_ma": 1.0, "paper": {"rho_ma": None, "rate": None}}
    cell.log("basestation", "reconfigured", changed={"cell.strategy": "direct"})
    cell.run(3)
    analysis = report(cell.text())
    assert analysis.notes == []
    assert analysis.as_json()["ues"][0]["strategy"] == "direct"
    plans = report.columns("relays", "strategy", "relay", "rho_ma")
    assert plans == [("direct", "", ""), ("pnc-b", "r1", "0.4")]
    assert report.columns("changes", "details") == [("cell.strategy=direct",)]
    assert set(analysis.start.places) == {"basestation", "r1", "u1"}


def test_repairs_are_counted_for_each_end_and_segment(report):
    cell = ScriptedCell()
    cell.run(1)
    cell.marker("second")
    cell.run(2)
    report(cell.text())
    rows = report.columns(
        "repairs", "node", "failed", "repaired", "orphaned", "retransmitted_bytes"
    )
    assert rows[1::2] == [("u1", "200", "100", "", "700"), ("u1", "400", "200", "", "1400")]
