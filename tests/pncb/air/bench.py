"""A medium of three nodes, with test signals to send through it and ways to measure them."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

from c_kernels.native import ffi
from common.config.schema import Config
from common.phy.waveform import BURST_RMS
from common.radio.interface import Burst, Window
from pncb.air.medium import Medium

BS = "basestation"
TONES = np.r_[1:27, -26:0]
LOUD = [{"from": BS, "to": "r", "snr_db": 90}, {"from": "r", "to": BS, "snr_db": 90}]


def cell(bs=None, relay=None, rate=5e6, **air):
    """Perfect radios, unless told otherwise. The UE has no position."""
    perfect = {"pipeline_samples": 0}
    tables = {
        "air": {"oscillator_ppm": 0, "dc_offset_dbfs": -200, **air},
        "radio": {"sample_rate": rate},
        "basestation": {**perfect, **(bs or {})},
        "relay": [{"name": "r", "position": [620, 0], **perfect, **(relay or {})}],
        "ue": [{"name": "u", **perfect}],
    }
    return joined(msgspec.convert(tables, Config))


def joined(config):
    medium = Medium(config)
    for name in config.nodes:
        medium.join(name)
    return medium


def tones(count):
    """Every occupied tone, at BURST_RMS, with a low peak."""
    grid = np.zeros(64, complex)
    grid[TONES] = np.exp(1j * np.pi * TONES**2 / 53)
    return np.resize(np.fft.ifft(grid) * BURST_RMS * 64 / np.sqrt(52), count).astype(np.complex64)


def tone(count, frequency=0.0):
    return (BURST_RMS * np.exp(2j * np.pi * frequency * np.arange(count))).astype(np.complex64)


def listen(medium, name, count):
    out = np.full(count, np.nan, np.complex64)
    medium.render(name, Window(medium.now(name), ((0, count),)), out)
    return out


def carry(medium, samples, sender=BS, receiver="r", lead=0, tail=0):
    assert medium.transmit(sender, Burst(medium.now(sender) + lead, samples))
    return listen(medium, receiver, lead + len(samples) + tail)


def response(heard):
    """The mean of each occupied tone, and the noise on one."""
    spectra = np.fft.fft(heard[256:].reshape(-1, 64))[:, TONES]
    return spectra.mean(axis=0), spectra.var(axis=0).mean()


def snr_db(medium, sender=BS, receiver="r", count=64 * 2000):
    means, noise = response(carry(medium, tones(count), sender, receiver))
    return 10 * np.log10(np.mean(np.abs(means) ** 2) / noise)


def arrival(medium, sender=BS, receiver="r"):
    """When a smooth pulse's middle is heard, on the receiver's clock less its `now` before."""
    pulse = (0.5 * np.hanning(101)).astype(np.complex64)
    power = np.abs(carry(medium, pulse, sender, receiver, lead=100, tail=500)) ** 2
    return np.average(np.arange(len(power)), weights=power) - 150


def db(power):
    return 10 * np.log10(power)


def shared_data(name):
    path = Path(__file__).parents[4] / "shared/data" / name
    if not path.exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return path


def samples_of(sent):
    return np.frombuffer(ffi.buffer(sent.address), np.complex64).copy()
