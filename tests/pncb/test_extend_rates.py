"""Adaptive rates follow what a plug-in stage really achieves."""

from pathlib import Path

from pncb.client import SimulatedCell

ITERATIVE = Path(__file__).parents[2] / "examples" / "plugins" / "iterative.py"


def test_adaptive_rates_come_to_count_on_a_better_plug_in_stage():
    """Where the ends arrive 8 dB apart, XOR-CD alone cannot decode 16-QAM."""
    links = [
        {"between": [end, "r1"], "snr_db": db} for end, db in (("basestation", 18), ("u1", 10))
    ]
    tables = {"relay": [{"name": "r1"}], "ue": [{"name": "u1"}], "air": {"link": links}}
    settings = ["radio.sample_rate=0.5e6", "cell.frame_ms=20", f"cell.plugins={ITERATIVE}"]

    def carried_bps(stages):
        with SimulatedCell(tables, [*settings, f"cell.stages={stages}"]) as sim:
            return sim.run(1.5, warm_up_seconds=6)["ues"][0]["up_bps"]

    assert carried_bps("xor_cd,iterative") > 1.08 * carried_bps("xor_cd")
