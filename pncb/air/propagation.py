"""One direction between two nodes: what the sender's bursts add to the receiver's window."""

from dataclasses import dataclass

from c_kernels.channel import HALF_TAPS, Signal
from pncb.air.levels import link_gain
from pncb.air.multipath import Paths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import Station

#: A sender below this raises the noise by under 0.005 dB, and is left out.
INAUDIBLE_SNR_DB = -30.0


@dataclass(frozen=True)
class Propagation:
    sender: Station
    receiver: Station
    paths: Paths
    delay_ticks: int
    snr_at_zero_gain_db: float

    @property
    def snr_db(self) -> float:
        return self.snr_at_zero_gain_db + self.sender.tx_gain_db

    def signals(self, origin_ticks: int, stop_ticks: int, noise_rms: float) -> list[Signal]:
        """For a window that reached the receiver's antenna between these air times."""
        start_ticks = origin_ticks - self.delay_ticks
        margin = (self.paths.count + HALF_TAPS + 1) * TICKS_PER_SAMPLE
        bursts = self.sender.sent_between(start_ticks - margin, stop_ticks + margin)
        if not bursts or (snr_db := self.snr_db) < INAUDIBLE_SNR_DB:
            return []
        theirs, ours = self.sender.oscillator, self.receiver.oscillator
        length = (stop_ticks - origin_ticks) // TICKS_PER_SAMPLE
        gains, gains_at = self.paths.gains(start_ticks / TICKS_PER_SAMPLE, length)
        amplitude, step = link_gain(snr_db, noise_rms), theirs.rate / ours.rate
        carrier = theirs.carrier_at(ours, start_ticks)
        signals = []
        for sent in bursts:
            if self.receiver.name not in sent.lost_at:
                position = (start_ticks - sent.start_ticks) / TICKS_PER_SAMPLE * theirs.rate
                signals.append(
                    Signal(sent.source, gains, gains_at, amplitude, position, step, *carrier)
                )
        return signals
