"""One direction between two nodes: what the sender's bursts add to the receiver's window."""

from dataclasses import dataclass

from c_kernels.channel import HALF_TAPS, Signal
from pncb.air.levels import link_gain
from pncb.air.multipath import Paths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import SentBurst, Station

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

    @property
    def last_echo_ticks(self) -> int:
        return self.delay_ticks + (self.paths.delays.longest + 1) * TICKS_PER_SAMPLE

    def carries(self, sent: SentBurst, start_ticks: int, stop_ticks: int) -> bool:
        """Whether any of the burst reaches the receiver's antenna between these air times."""
        return (
            sent.start_ticks + self.delay_ticks < stop_ticks
            and sent.stop_ticks + self.last_echo_ticks > start_ticks
            and self.receiver.name not in sent.lost_at
            and self.snr_db >= INAUDIBLE_SNR_DB
        )

    def signal(self, sent: SentBurst, origin_ticks: int, noise_rms: float) -> Signal:
        """The burst in a window whose origin reached the receiver's antenna at this air time."""
        theirs, ours = self.sender.oscillator, self.receiver.oscillator
        left_ticks = origin_ticks - self.delay_ticks
        elapsed = (left_ticks - sent.start_ticks) / TICKS_PER_SAMPLE
        gains, burst_at = self.paths.gains(
            sent.start_ticks / TICKS_PER_SAMPLE,
            sent.source.length + self.paths.delays.longest + HALF_TAPS,
        )
        return Signal(
            sent.source,
            gains,
            burst_at + elapsed,
            link_gain(self.snr_db, noise_rms),
            elapsed * theirs.rate,
            theirs.rate / ours.rate,
            *theirs.carrier_at(ours, left_ticks),
        )
