"""How long the transmitter's gain and phase take to settle after it is switched on for a burst.

It needs the loopback cable, and the node's own antenna setting: with the receiver set to RX2, a UBX
keeps its amplifier on, and hides the transient. A USRP listens on RX2 anyway while it transmits.
"""

import math

import numpy as np

from c_kernels.native import Samples
from common.phy.waveform import BURST_RMS
from common.radio.usrp.radio import CLIPPED_LEVEL, UsrpRadio
from common.radio.usrp.sender import peak_of
from common.radio.usrp.settings import UsrpSettings
from pncb.doctor.finding import Finding, fault
from pncb.doctor.listening import echo

_TONE_SECONDS = 4e-3
#: A whole number of periods fit in a step, so its mean holds no DC offset and no image.
_TONE_CYCLES_PER_SAMPLE = 1 / 8
_BURSTS = 8
#: An error of -30 dB: 0.27 dB, or 1.8 degrees.
_SETTLED_ERROR = 10 ** (-30 / 20)
#: The gain is averaged over steps of so many samples, and a training lasts about so many steps.
STEP_SAMPLES, _TRAINING_STEPS = 80, 4
_MIN_STEPS = 4 * _TRAINING_STEPS
_KEEP_ON = 'keep the amplifier on: radio.xcvr_mode = "tdd" on a UBX, or radio.continuous_tx'


def check_settling(radio: UsrpRadio, settings: UsrpSettings, delay_samples: int) -> Finding:
    steps = max(round(_TONE_SECONDS * settings.sample_rate) // STEP_SAMPLES, _MIN_STEPS)
    steps = min(steps, settings.frame_samples // STEP_SAMPLES)
    phase = 2 * np.pi * _TONE_CYCLES_PER_SAMPLE * np.arange(steps * STEP_SAMPLES)
    tone = (BURST_RMS * np.exp(1j * phase)).astype(np.complex64)
    gains = []
    for _ in range(_BURSTS):
        heard = echo(radio, settings, tone, delay_samples + len(tone))
        if heard is None:
            return _unmeasured("a burst was late or lost", "raise cell.lead_slots")
        if peak_of(heard) >= CLIPPED_LEVEL:
            return _unmeasured("the echo is clipped", "lower radio.rx_gain_db")
        by_step = (heard[delay_samples:] / tone).reshape(steps, STEP_SAMPLES).mean(axis=1)
        gains.append(by_step[:-1])  # The switch may cut the last.
    return judge_settling(np.array(gains), settings)


def judge_settling(gains: Samples, settings: UsrpSettings) -> Finding:
    """`gains` has a row for each burst, and the complex gain during each of its steps."""
    half = gains.shape[1] // 2
    final = gains[:, half:].mean(axis=1, keepdims=True)
    if not final.all():
        return _unmeasured("no echo", f"join {settings.tx_antenna} to RX2 through 35 dB or more")
    gain = _without_frequency_offset((gains / final).mean(axis=0), half)
    unsettled = np.flatnonzero(np.abs(gain - 1) > _SETTLED_ERROR)
    settling_steps = unsettled[-1] + 1 if len(unsettled) else 0
    step_us = STEP_SAMPLES / settings.sample_rate * 1e6
    if settling_steps > half:
        cause = f"the echo still varies after {half * step_us:.0f} us"
        return _unmeasured(cause, f"raise the gains, in case that is noise; if not, {_KEEP_ON}")
    training = gain[:_TRAINING_STEPS].mean()
    residue = (
        f"the training is {20 * math.log10(abs(training)):+.1f} dB and "
        f"{np.angle(training, deg=True):+.0f} degrees from the final value"
    )
    pad_us = settings.lead_pad_samples / settings.sample_rate * 1e6
    if not settling_steps:
        return Finding("settling", "ok", f"settled within the {pad_us:.0f} us pad: {residue}")
    more_us = settling_steps * step_us
    remedy = (
        f"if blocks fail at the start of bursts, raise radio.lead_pad_us to {pad_us + more_us:.0f} "
        f"and cell.guard_us by {more_us:.0f}, or {_KEEP_ON}"
    )
    detail = f"settled {more_us:.0f} us after the {pad_us:.0f} us pad: {residue}"
    return fault("settling", detail, remedy, matters=False)


def _without_frequency_offset(gain: Samples, settled_from: int) -> Samples:
    """The two oscillators can be a few hertz apart, which would look like a slow transient."""
    step = np.arange(len(gain))
    line = np.polyfit(step[settled_from:], np.angle(gain[settled_from:]), 1)
    return np.asarray(gain * np.exp(-1j * np.polyval(line, step)), np.complex64)


def _unmeasured(cause: str, remedy: str) -> Finding:
    return fault("settling", f"not measured: {cause}", remedy, matters=False)
