"""One direction between two nodes: what the sender's bursts add to the receiver's window."""

from dataclasses import dataclass

from c_kernels.channel import HALF_TAPS, Signal, Spans
from pncb.air.levels import link_gain
from pncb.air.multipath import Paths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import SentBurst, Station

#: A sender below this raises the noise by under 0.005 dB, and is left out.
INAUDIBLE_SNR_DB = -30.0
#: The interpolator spreads a burst at most this many samples beyond its ends.
REACH = HALF_TAPS + 1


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

    @property
    def last_echo_ticks(self) -> int:
        return self.delay_ticks + (self.paths.delays.longest + 1) * TICKS_PER_SAMPLE

    def signal(
        self, sent: SentBurst, origin_ticks: int, spans: Spans, noise_rms: float
    ) -> Signal | None:
        """The burst in a window whose origin reached the receiver's antenna at this air time, or
        None if nothing of it is heard in the spans."""
        theirs, ours = self.sender.oscillator, self.receiver.oscillator
        left_ticks = origin_ticks - self.delay_ticks
        elapsed = (left_ticks - sent.start_ticks) / TICKS_PER_SAMPLE
        position, step = elapsed * theirs.rate, theirs.rate / ours.rate
        length = sent.source.length + self.paths.delays.longest + REACH
        for start, stop in spans:
            if position + start * step < length and position + stop * step > -REACH:
                break
        else:
            return None
        snr_db = self.snr_db
        if snr_db < INAUDIBLE_SNR_DB or self.receiver.name in sent.lost_at:
            return None
        gains, burst_at = self.paths.gains(sent.start_ticks / TICKS_PER_SAMPLE, length)
        amplitude, carrier = link_gain(snr_db, noise_rms), theirs.carrier_at(ours, left_ticks)
        return Signal(sent.source, gains, burst_at + elapsed, amplitude, position, step, *carrier)
