"""One direction between two nodes: how the sender's clock, carrier and bursts reach the other."""

import math

from c_kernels.channel import PathGains
from c_kernels.channel_links import Anchor, AnchoredLink
from c_kernels.native import ffi
from pncb.air.levels import link_gain
from pncb.air.multipath import Paths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import Station

#: A sender below this raises the noise by under 0.005 dB, and is left out.
INAUDIBLE_SNR_DB = -30.0
#: Anchors are exact. This far from one, double precision is good to 10^-8 of a sample or cycle.
_ANCHOR_SAMPLES = 1 << 24


def _interfering_share(sender: Station, receiver: Station) -> float:
    """From another cell's power over the whole band's noise, to that in the receiver's part."""
    if sender.cell.id == receiver.cell.id:
        return 0.0
    (theirs, their_parts), (ours, our_parts) = sender.cell.reuse, receiver.cell.reuse
    low = max(theirs / their_parts, ours / our_parts)
    high = min((theirs + 1) / their_parts, (ours + 1) / our_parts)
    return max(high - low, 0.0) * their_parts * our_parts


class Propagation(AnchoredLink):
    def __init__(
        self,
        sender: Station,
        receiver: Station,
        paths: Paths,
        delay_ticks: int,
        snr_db: float,
    ) -> None:
        super().__init__(sender.sent, link_gain(snr_db, 1.0), _interfering_share(sender, receiver))
        self._sender, self._receiver, self._paths = sender, receiver, paths
        self._delay_ticks, self.snr_db = delay_ticks, snr_db
        # Good for no window: gains are worked out only for a link that is heard.
        no_gains = PathGains(ffi.NULL, 0, 0, math.inf, ffi.NULL, paths.delays.longest)
        self._anchor_at(receiver.oscillator.radio_time(0), -1, no_gains, 0.0)

    def renew(self, origin: int, length: int) -> None:
        rate, air_samples = self._receiver.oscillator.rate, self._left(origin) / TICKS_PER_SAMPLE
        gains, gains_at = self._paths.gains(air_samples, math.ceil(length / rate))
        covered = (gains.knots - 1) * gains.knot_samples - gains_at if gains.knots > 1 else math.inf
        good_for = max(length, int(min(covered * rate, _ANCHOR_SAMPLES)))
        self._anchor_at(origin, good_for, gains, gains_at)

    def _left(self, time: int) -> int:
        """The air time at which the receiver's sample left the sender's antenna."""
        receiver = self._receiver
        return receiver.oscillator.air_ticks(time - receiver.rx_delay_samples) - self._delay_ticks

    def _anchor_at(self, time: int, good_for: int, gains: PathGains, gains_at: float) -> None:
        theirs, ours, left = self._sender.oscillator, self._receiver.oscillator, self._left(time)
        whole, fraction_ticks = divmod(theirs.radio_ticks(left), TICKS_PER_SAMPLE)
        clock = whole, fraction_ticks / TICKS_PER_SAMPLE, theirs.rate / ours.rate
        carrier = theirs.carrier_at(ours, left)
        self.set_anchor(
            Anchor(time, time + good_for, *clock, *carrier, gains_at, 1 / ours.rate, gains)
        )
