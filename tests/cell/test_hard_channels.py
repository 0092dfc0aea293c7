"""The cell and the relay's receiver on moving multipath, imperfect radios and shared bands."""

import numpy as np
import pytest

from common.config.load import load_config
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends
from common.phy.waveform import Shape
from pncb.experiment.air_trials import AirTrials
from tests.cell.harness import BS, Flow, both_ways, cell, plan, rates_bps
from tests.lab import ROOT

DATA = ROOT.parent / "shared/data"
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason=f"the measured channels are not in {DATA}"
)
CONVOLUTIONAL = {"cell__code": "convolutional"}


def recovered(mcs, payload_bytes, snrs_db, settings, bursts):
    shape, rng = Shape.of(parse_mcs(mcs), 1, payload_bytes + 4), np.random.default_rng(1)
    trials = AirTrials(shape, load_config(None, settings), same_mean_snr=True)
    holds = [trials.receive(trials.send(rng, *snrs_db)).holds for _ in range(bursts)]
    return holds.count([Ends.BOTH]) / bursts


def between(one, other, snr_db, **more):
    return {"between": [one, other], "snr_db": snr_db, **more}


@pytest.mark.parametrize(
    ("mcs", "payload_bytes", "snrs_db"),
    [("qpsk-1/2", 1500, (15, 25)), ("16qam-1/2", 2000, (22, 32))],
)
def test_long_collisions_on_eva_at_70_hz_with_phase_noise(mcs, payload_bytes, snrs_db):
    settings = [
        "air.profile=eva",
        "air.fading=rayleigh",
        "air.doppler_hz=70",
        "air.phase_noise_deg=1",
    ]
    assert recovered(mcs, payload_bytes, snrs_db, settings, bursts=20) >= 0.85


@pytest.mark.parametrize("tone", [0, 0.5, -13, 21, -17.3, 26, 30])
def test_a_carrier_5_db_below_the_ue(tone):
    carrier = f"air.interferer=[{{inr_db=10,offset_hz={tone * 5e6 / 64}}}]"
    assert recovered("qpsk-1/2", 1500, (15, 25), [carrier], bursts=7) >= 0.85


def test_the_edge_cell_on_moving_multipath():
    sim = cell(
        air__fading="rayleigh", air__doppler_hz=100, air__delay_spread_ns=400, **CONVOLUTIONAL
    )
    flows = both_ways(sim)
    sim.run(1)
    assert (rates_bps(sim, flows, 1) > 1.1e6).all()


def test_a_loud_base_stations_distortion_does_not_bury_the_ue():
    links = [between(BS, "r1", 60), between("u1", "r1", 30), between(BS, "u1", 20)]
    sim = cell([None], [None], air__link=links, air__evm_db=-35, **CONVOLUTIONAL)
    flows = both_ways(sim)
    sim.run(2, lambda: plan(sim))
    sim.run(0.3)
    assert (rates_bps(sim, flows, 0.3) > 3.5e6).all()
    assert plan(sim)["power_db"]["basestation"] < -6
    levels = sim.cores["r1"].status()["level_dbfs"]
    assert levels == pytest.approx({BS: -20, "u1": -50}, abs=0.5)


@needs_data
def test_measured_indoor_channels_at_20_msps():
    links = [
        between(BS, "r1", 28, trace=str(DATA / "trace_notch.npz")),
        between("u1", "r1", 17, trace=str(DATA / "trace_walk.npz")),
        between(BS, "u1", 15),
    ]
    sim = cell([None], [None], air__link=links, radio__sample_rate=20e6, **CONVOLUTIONAL)
    flows = both_ways(sim)
    sim.run(0.8)
    assert (rates_bps(sim, flows, 0.4) > 11e6).all()


@needs_data
def test_a_file_arrives_whole_beside_wifi():
    wifi = {"recording": str(DATA / "wifi_20msps.ci16"), "raw": "ci16_le", "sample_rate": 20e6}
    interferer = wifi | {"inr_db": 15, "duty": 0.15}
    sim = cell([(620, 0)], radio__sample_rate=20e6, air__interferer=[interferer], **CONVOLUTIONAL)
    chunks = [np.random.default_rng(n).bytes(1400) for n in range(150)]
    flows = [Flow(sim, BS, "u1", chunks), Flow(sim, "u1", BS, chunks)]
    assert sim.run(3, lambda: all(flow.count == len(chunks) for flow in flows))
    assert sim.cores["r1"].status()["decoded_by"]["failed"] > 0


def test_a_forced_rate_keeps_full_power_unless_distortion_buries_the_weaker_end():
    settings = {"air__radios": "b210", "radio__sample_rate": 1e6, "cell__frame_ms": 20}
    sim = cell([(380, 0)], [(382, 0)], cell__mcs="qpsk-1/2", **settings)
    flows = both_ways(sim)
    sim.run(0.8)
    assert (rates_bps(sim, flows, 0.5) > 1.5e5).all()
    assert plan(sim)["power_db"]["ue"] < -6
    sim.medium.move("u1", (520, 0))
    assert sim.run(2, lambda: not any(plan(sim)["power_db"].values()))
