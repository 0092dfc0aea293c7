import json
from fractions import Fraction

import pytest

from c_kernels.native import AVAILABLE, kernels
from pncb.bench import coding, puncturing, viterbi
from pncb.bench.decoders import FloatingPoint, Osmocore, Ours, OursFromBytes, Volk, frame_errors
from pncb.bench.peers import MissingPeerError, load_harness
from pncb.bench.section import Section
from pncb.cli import main


@pytest.mark.parametrize("peer", [Volk, Osmocore, OursFromBytes])
def test_each_decoder_is_driven_well_enough_to_match_floating_point(peer):
    try:
        decoder = peer(1000)
    except MissingPeerError as error:
        pytest.skip(str(error))
    errors, exact = frame_errors([(decoder, 2), (FloatingPoint(1000, decoder.rate), 2)], 200)
    assert 50 < exact < 150
    assert errors == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/3", 2), ("2/3", 2.7), ("5/6", 3.8)])
def test_we_lose_under_a_tenth_of_a_decibel(rate, ebn0_db):
    ours, exact = Ours(1000, Fraction(rate)), FloatingPoint(1000, Fraction(rate))
    errors, exact_errors = frame_errors([(ours, ebn0_db), (exact, ebn0_db - 0.1)], 400)
    assert 40 < errors < exact_errors


def test_loss_is_read_off_an_exponential_curve():
    assert puncturing.loss_db(200, 100, 400) == pytest.approx(puncturing.STEP_DB / 2)
    assert puncturing.loss_db(1, 0, 3) is None


def test_missing_peers_are_named_and_the_rest_is_measured(monkeypatch):
    monkeypatch.setenv("CC", "false")
    load_harness.cache_clear()
    section = viterbi.measure(frame_count=2, rounds=1)
    assert "libvolk2-dev" in " ".join(section.notes)
    assert all(row["mbit_s"] > 0 and row["times_volk"] is None for row in section.rows)
    assert len(section.rows) == 3 + len(AVAILABLE)
    assert tuple(row["kernels"] for row in section.rows if row["rate"] == "1/2") == AVAILABLE


def test_json_alone_goes_to_standard_output(capsys, monkeypatch):
    monkeypatch.setattr(coding.measure, "__defaults__", (1,))
    before = kernels.variant
    assert main(["bench", "coding", "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert result["kernels"] == kernels.variant == before
    assert list(result["sections"]) == ["coding"]
    assert result["sections"]["coding"]["rows"][0]["viterbi_mbit_s"] > 0
    assert "Viterbi" in printed.err


def test_an_unknown_section_is_bad_usage(capsys):
    assert main(["bench", "turbo"]) == 2
    assert "choose from viterbi" in capsys.readouterr().err


def test_a_piped_table_keeps_its_labels(capsys, monkeypatch):
    columns = {f"column{n}": f"unabridged-heading-{n}" for n in range(8)}
    section = Section("Wide", columns, [dict.fromkeys(columns, 1.0)], [])
    monkeypatch.setattr(coding, "measure", lambda: section)
    assert main(["bench", "coding"]) == 0
    assert set(columns.values()) <= set(capsys.readouterr().out.split())
