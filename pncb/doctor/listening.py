"""Samples from an open USRP, for the checks that measure something."""

import numpy as np

from c_kernels.native import Samples
from common.radio.interface import Burst, NoSamples, Window
from common.radio.usrp.radio import UsrpRadio
from common.radio.usrp.settings import UsrpSettings


def hear(radio: UsrpRadio, origin: int, count: int) -> Samples | None:
    """A copy of these samples, or None if some were lost."""
    while (samples := radio.receive(Window(origin, ((0, count),)))) is NoSamples.WAITING:
        pass
    return None if isinstance(samples, NoSamples) else np.array(samples[:count])


def echo(radio: UsrpRadio, settings: UsrpSettings, burst: Samples, count: int) -> Samples | None:
    """Send a burst, and hear `count` samples from its time on. None if it was late or lost."""
    # Past any backlog, which would otherwise use up the lead.
    backlog = max(0, round(-radio.seconds_until(radio.now) * settings.sample_rate))
    hear(radio, radio.now + backlog, 1)
    time = radio.now + (settings.lead_frames + 1) * settings.frame_samples
    radio.transmit(Burst(time, burst))
    heard = hear(radio, time, count)
    return None if any(event.kind == "late" for event in radio.events()) else heard
