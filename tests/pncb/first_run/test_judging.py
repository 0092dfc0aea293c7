"""Faults that a simulated cell cannot have, written into its statuses."""

from copy import deepcopy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.config.load import load_config
from pncb.client import SimulatedCell
from pncb.doctor.finding import Finding, fault
from pncb.first_run.gains import GainAdvice
from pncb.first_run.hearing import judge_beacon
from pncb.first_run.links import Link, mean_links
from pncb.first_run.network import judge_network
from pncb.first_run.timing import judge_timing
from tests.lab import NODES, ROOT

SETTINGS = ROOT / "examples/b210.toml", ["radio.frequency=915e6"]
CONFIG = load_config(*SETTINGS)


@pytest.fixture(scope="module")
def healthy():
    with SimulatedCell(*SETTINGS) as cell:
        cell.run(0.2, "none", warm_up_seconds=0.3)
        return {name: cell.status(name) for name in NODES}


@pytest.fixture
def statuses(healthy):
    return deepcopy(healthy)


def faults(findings):
    return {f.check: f"{f.status}: {f.detail} | {f.remedy}" for f in findings if f.status != "ok"}


def test_a_node_on_another_frequency_is_named_with_both(statuses):
    reason = "radio.frequency is 915000000.0 at basestation but 2400000000.0 at u1"
    statuses["basestation"] |= {"peers": ["r1"], "refused_peers": {"u1": reason}}
    found = faults(judge_network(CONFIG, statuses, lambda _: None))
    assert list(found) == ["u1"]
    assert f"failed: the base station refuses it: {reason}" in found["u1"]


def test_a_node_that_cannot_reach_the_base_station_is_told_the_port(statuses):
    statuses["basestation"]["peers"] = ["r1"]
    found = faults(judge_network(CONFIG, statuses, lambda _: None))
    assert list(found) == ["u1"]
    assert "192.0.2.1, port 5552" in found["u1"]


@pytest.mark.parametrize(
    ("probed", "words"),
    [
        (fault("peer u1", "cannot reach 192.0.2.3", "open ports"), "192.0.2.3 | open ports"),
        (Finding("peer u1", "ok", "listens"), "silence | hold an operator's secret key"),
    ],
)
def test_a_node_that_does_not_answer_gets_the_doctors_probe(statuses, probed, words):
    statuses["u1"] = {"ok": False, "error": "silence"}
    found = faults(judge_network(CONFIG, statuses, lambda _: probed))
    assert "the base station is in touch with it" in found["u1"]
    assert words in found["u1"]


def test_late_bursts_ask_for_the_lead_that_the_worst_node_lacks(statuses):
    assert not faults(judge_timing(CONFIG, statuses))
    statuses["basestation"] |= {"min_tx_margin_us": 1500.0}
    assert faults(judge_timing(CONFIG, statuses))["lead"].startswith("warning: none of")
    statuses["u1"] |= {"bursts": 1000, "late_bursts": 1, "min_tx_margin_us": -100.0}
    assert faults(judge_timing(CONFIG, statuses))["lead"].startswith("warning: too short a lead")
    statuses["r1"] |= {"bursts": 1000, "late_bursts": 200, "min_tx_margin_us": -6000.0}
    found = faults(judge_timing(CONFIG, statuses))["lead"]
    assert found.startswith("failed: too short a lead: 200 of 1,000 bursts were late at r1")
    assert "-6.0 ms, at r1 | set cell.lead_slots = 4" in found


def test_lost_samples_are_not_blamed_on_the_lead(statuses):
    statuses["r1"] |= {"radio_events": {"overflow": 3}, "skipped_frames": 15}
    found = faults(judge_timing(CONFIG, statuses))
    assert list(found) == ["r1"]
    assert found["r1"].startswith("failed: the host read too slowly")


def test_a_few_clipped_peaks_are_no_reason_to_lower_a_gain(statuses):
    statuses["r1"] |= {"radio_events": {"clipped": 4}, "slots": 166}
    advice = GainAdvice(CONFIG, statuses, mean_links([statuses]))
    assert (advice.gains, faults(advice.findings())) == ({}, {})


def test_a_beacon_that_is_never_sent_in_time_is_not_blamed_on_an_antenna(statuses):
    for name in ("r1", "u1"):
        statuses[name] |= {"synced": False, "snr_db": {}}
    assert "no antenna" in faults(judge_beacon(CONFIG, statuses, {}))["basestation"]
    statuses["basestation"]["late_bursts"] = statuses["basestation"]["bursts"]
    found = faults(judge_beacon(CONFIG, statuses, {}))
    assert list(found) == ["r1", "u1"]
    assert "antenna" not in str(found)


def test_an_oscillator_far_off_is_a_warning(statuses):
    statuses["r1"]["oscillator_ppm"] = -31.0
    found = faults(judge_beacon(CONFIG, statuses, mean_links([statuses])))
    assert list(found) == ["r1"]
    assert "31.0 ppm off | a wrong frequency" in found["r1"]


@given(
    st.dictionaries(
        st.permutations(NODES).map(lambda names: (names[0], names[1])),
        st.builds(Link, st.floats(-10, 45), st.floats(-90, 3)),
    ),
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 76), st.booleans()), min_size=3),
)
def test_suggested_gains_are_ones_that_a_b210_has(healthy, links, radios):
    statuses = {
        name: healthy[name]
        | {"tx_gain_db": tx, "rx_gain_db": rx, "radio_events": {"clipped": 99 * n}}
        for name, (tx, rx, n) in zip(NODES, radios, strict=False)
    }
    advice = GainAdvice(CONFIG, statuses, links)
    for gains in advice.gains.values():
        assert 0 <= gains.get("tx_gain_db", 0) <= 80
        assert 0 <= gains.get("rx_gain_db", 0) <= 76
    assert all(finding.remedy for finding in advice.findings())
