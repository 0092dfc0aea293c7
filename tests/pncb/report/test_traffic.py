"""Flows, delays and fairness, from logs whose true figures are known."""

import pytest
from matplotlib.figure import Figure

from pncb.report import traffic_figures
from tests.pncb.report.scripted import ScriptedCell, set_flows


def run(cell, seconds, flows, **more):
    """One more second, after which the counters have run for `seconds`."""
    set_flows(cell, seconds, flows, **more)
    cell.run(1)


def delays_of(period, percentile="max"):
    return [(flow["delivered"], flow["delay_ms"][percentile]) for flow in period["flows"]]


def test_a_segment_has_only_its_own_packets_and_the_totals_keep_a_flow_that_ended(report):
    cell = ScriptedCell()
    run(cell, 1, {7: ("periodic", [500] * 4)}, gap_s=0.4)
    cell.marker("quick")
    run(cell, 2, {7: ("periodic", [500] * 4 + [20] * 6)}, gap_s=0.4)
    run(cell, 3, {}, gap_s=0.4)
    cell.marker("stalled")
    run(cell, 4, {}, gap_s=0.9)
    totals = report(cell.text()).as_json()
    first, quick, _ = totals["segments"]
    assert (delays_of(totals), delays_of(first)) == ([(10, 500)], [(4, 500)])
    assert delays_of(quick) == [(6, pytest.approx(20, rel=0.015))]
    assert [ue["longest_gap_s"] for s in totals["segments"] for ue in s["ues"]] == [0.4, None, 0.9]
    assert report.columns("flows", "segment", "marker", "delivered", "goodput_bps") == [
        ("", "", "10", "4000.0"),
        ("0", "", "4", "3200.0"),
        ("1", "quick", "6", "4800.0"),
    ]
    assert report.columns("ues", "air_share") == [("0.25",)] * 4
    steps = report.columns("distributions", "segment", "packets", "cumulative_share")
    assert steps[:2] == [("", "6", "0.6"), ("", "4", "1.0")]


def test_the_totals_start_at_a_reset_and_a_segment_goes_across_it(report):
    cell = ScriptedCell()
    run(cell, 1, {7: ("poisson", [500] * 4)})
    cell.reset()
    run(cell, 1, {7: ("poisson", [20] * 6)})
    totals = report(cell.text()).as_json()
    assert (delays_of(totals), delays_of(totals["segments"][0])) == ([(6, 20)], [(10, 500)])


def test_flows_are_never_pooled_and_without_them_delay_runs_to_the_acknowledgement(report):
    cell = ScriptedCell()
    run(cell, 1, {})
    cell.marker("flows")
    run(cell, 2, {7: ("saturated", [900]), 8: ("periodic", [20]), 9: ("periodic", [])})
    analysis = report(cell.text())
    assert [
        [(row["flow"], row["measure"], row["delay_ms"]["median"]) for row in segment["delays"]]
        for segment in analysis.as_json()["segments"]
    ] == [
        [(None, "to acknowledgement", 70)],
        [(0, "one way", 900), (1, "one way", 20), (2, "one way", None)],
    ]
    traffic_figures.delays(figure := Figure(), analysis.overall)
    assert {
        axes.get_xlabel().split()[0]: [line.get_label() for line in axes.lines]
        for axes in figure.axes
    } == {"Saturated": ["u1 down"], "Periodic": ["u1 down, flow 1", "u1 down, flow 2 (no packets)"]}


def test_fairness_is_unknown_for_flows_that_took_turns_or_lack_their_receivers_log(report):
    cell = ScriptedCell()
    run(cell, 1, {7: ("saturated", [90])})
    assert report(cell.text()).as_json()["fairness"] == 1
    without_ue = report(cell.text("basestation")).as_json()
    assert (without_ue["fairness"], delays_of(without_ue)) == (None, [(None, None)])
    run(cell, 1, {8: ("saturated", [90])})
    assert report(cell.text()).as_json()["fairness"] is None
