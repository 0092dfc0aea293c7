"""One direction between two nodes: what the sender's bursts add to the receiver's window."""

from dataclasses import dataclass

import numpy as np

from c_kernels.channel import REACH_SAMPLES, Sweep, add_burst
from c_kernels.native import Samples
from common.radio.interface import Window
from pncb.air.levels import link_gain
from pncb.air.multipath import Paths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import Station

#: A sender below this raises the noise by under 0.005 dB, and is left out.
INAUDIBLE_SNR_DB = -30.0


@dataclass(frozen=True)
class Link:
    sender: Station
    receiver: Station
    paths: Paths
    delay_ticks: int
    snr_at_zero_gain_db: float

    @property
    def snr_db(self) -> float:
        return self.snr_at_zero_gain_db + self.sender.tx_gain_db

    def add_to(self, window: Window, out: Samples) -> None:
        sender, receiver = self.sender, self.receiver
        if not sender.sent or self.snr_db < INAUDIBLE_SNR_DB:
            return
        # `out[0]` left the sender's antenna at this air time, and was its sample `whole`.
        air_ticks = receiver.oscillator.air_ticks(window.origin - receiver.rx_delay_samples)
        air_ticks -= self.delay_ticks
        whole, fraction = divmod(sender.oscillator.radio_ticks(air_ticks), TICKS_PER_SAMPLE)
        whole -= sender.tx_delay_samples
        step = sender.oscillator.step_at(receiver.oscillator)
        margin = self.paths.count + REACH_SAMPLES + 1
        first, last = int(window.spans[0][0] * step), int(window.spans[-1][1] * step)
        for sent in sender.sent_between(whole + first - margin, whole + last + margin):
            if receiver.name not in sent.lost_at:
                position = whole - sent.start + fraction / TICKS_PER_SAMPLE
                carrier = sender.oscillator.carrier_at(receiver.oscillator, air_ticks)
                sweep = Sweep(position, step, *carrier)
                self._add_burst(sent.samples, sweep, air_ticks / TICKS_PER_SAMPLE, window, out)

    def _add_burst(
        self, samples: Samples, sweep: Sweep, air_samples: float, window: Window, out: Samples
    ) -> None:
        first, last = sweep.reach(len(samples), self.paths.count)
        for span in window.spans:
            start, stop = max(span[0], first), min(span[1], last)
            if start < stop:
                gain = np.float32(link_gain(self.snr_db, self.receiver.noise_rms))
                gains = self.paths.gains(air_samples + start, stop - start) * gain
                add_burst(
                    out[start:stop], samples, sweep.after(start), gains, self.paths.knot_samples
                )
