"""A UE follows the base station's beacon where it can, and otherwise a relay's repeat of it.

Its frame clock never jumps when it changes from one to another, or finds the cell again: the
delays that the cell has measured for it would no longer hold. It just notes how late each comes.
"""

import math
from typing import NamedTuple

from c_kernels.native import Samples
from common.config.schema import BASESTATION
from common.mac.beacon import FRAME_NUMBERS, STURDY_RATE
from common.mac.layout import Layout
from common.mac.plan import MAX_REPEATS
from common.node.beacons import BeaconSearch, BeaconTracker, Sighting
from common.phy.clock import FrameClock
from common.phy.waveform import REPEATED_BEACON

#: A UE asks for repeats after missing so many of the base station's beacons in a row, or while
#: those are too weak to rely on; and goes on asking for a while.
_MISSES = 5
_WEAK_DB = 0.0  # At the sturdy rate.
_ASKING_SECONDS = 1.0
_SNR_WEIGHT = 0.05
#: While it does not know when the base station's beacon comes, it looks in one frame of so many.
_LOOK_EVERY_FRAMES = 10


class _Followed(NamedTuple):
    """The last beacon that steered the clock."""

    epoch: int
    sender: str
    delay_samples: float  # After its place in the frame.


class UeBeaconTracker(BeaconTracker):
    def __init__(self, layout: Layout, clock: FrameClock, relays: list[str]) -> None:
        super().__init__(layout)
        self._clock, self._relays = clock, relays
        self._repeated = BeaconSearch(layout, REPEATED_BEACON)
        self._searches = self._misses = self._asking_frames = self._place = 0
        self._direct_position: float | None = None
        self._direct_snr_db = 0.0
        self._weak_db = _WEAK_DB + 10 * math.log10(
            layout.beacon_rate.efficiency / STURDY_RATE.efficiency
        )
        #: The relay that it last followed, and how late that one's repeats come.
        self.repeater: str | None = None
        self._repeater_delay = 0.0
        self._followed: _Followed | None = None
        self._hears_repeats = False

    @property
    def is_hidden(self) -> bool:
        return self._asking_frames > 0

    def listen_for_repeats(self) -> bool:
        """Whether it should, in the frame's last slot, which is now."""
        may_miss = self.is_hidden and self._layout.slots == 1  # The beacon is yet to come.
        self._hears_repeats = (may_miss or self._misses > 0) and self._layout.most_repeats > 0
        return self._hears_repeats

    def acquire(self, samples: Samples, time: int) -> Sighting | None:
        """It looks for each kind in turn."""
        self._searches += 1
        self._misses = self._asking_frames = 0
        self.repeater = self._direct_position = None
        find = self._acquire_direct if self._searches % 2 else self._acquire_repeat
        if sighting := find(samples, time):
            self._searches = 0
            self._note(sighting)
        return sighting

    def follow(self, samples: Samples, frequency: float) -> Sighting | None:
        sighting = self._follow_direct(samples, frequency)
        self._misses = 0 if sighting else self._misses + 1
        if sighting:
            self._direct_snr_db += _SNR_WEIGHT * (sighting.found.snr_db - self._direct_snr_db)
            self._note(sighting)
        if self._misses >= _MISSES or self._direct_snr_db < self._weak_db:
            self._asking_frames = self._layout.frames_in(_ASKING_SECONDS)
        self._asking_frames = max(0, self._asking_frames - 1)
        if not self.is_hidden:
            self.repeater = None
        return sighting

    def follow_repeat(self, samples: Samples, frequency: float) -> Sighting | None:
        places = range(self._layout.most_repeats if self._hears_repeats else 0)
        for place in sorted(places, key=lambda place: place != self._place):
            if sighting := self._repeat_in(samples, place, frequency):
                self._note(sighting)
                return sighting
        return None

    def _acquire_direct(self, samples: Samples, time: int) -> Sighting | None:
        if (sighting := super().acquire(samples, time)) is None:
            return None
        delay = self._delay_as_before(sighting, time, most=self._layout.search_samples // 2)
        self._direct_position = sighting.position + (delay or 0.0)
        self._direct_snr_db = sighting.found.snr_db
        return sighting._replace(position=self._direct_position)

    def _acquire_repeat(self, samples: Samples, time: int) -> Sighting | None:
        layout, seen = self._layout, self._repeated.anywhere(samples)
        if seen is None or (named := self._name(seen[2].relay, seen[2].place)) is None:
            return None
        self.repeater, self._place = named
        self._asking_frames = layout.frames_in(_ASKING_SECONDS)
        start = layout.repeat_start(self._place)
        sighting = Sighting(self.repeater, seen[2], seen[1], seen[0], start)
        delay = self._delay_as_before(sighting, time, most=layout.search_samples)
        # A repeat lags the base station's beacon, which must still fall within the frame.
        self._repeater_delay = layout.search_samples // 2 if delay is None else delay
        return sighting._replace(position=start + self._repeater_delay)

    def _delay_as_before(self, sighting: Sighting, time: int, most: int) -> float | None:
        """How long after its place in the frame this beacon must be taken to come, if the clock is
        to stand as it did before sync was lost. None if that is unknown, or no longer matters."""
        if self._followed is None or self._followed.epoch != sighting.beacon.epoch:
            return None
        if self._followed.sender == sighting.sender:
            return self._followed.delay_samples
        # The clock has not been touched since, and drifts little.
        clock = self._clock
        frames = (sighting.beacon.frame - clock.frame) % FRAME_NUMBERS
        arrival = time - clock.origin + sighting.due + sighting.found.delay_samples
        delay = clock.position_of(arrival) - frames * self._layout.frame_samples - sighting.position
        return max(delay, 0.0) if -self._layout.margin < delay <= most else None

    def _note(self, sighting: Sighting) -> None:
        is_direct = sighting.sender == BASESTATION
        delay = sighting.position - self._layout.beacon_start if is_direct else self._repeater_delay
        self._followed = _Followed(sighting.beacon.epoch, sighting.sender, delay)

    def _follow_direct(self, samples: Samples, frequency: float) -> Sighting | None:
        layout = self._layout
        if self._direct_position is not None:
            due = round(self._direct_position)
            if read := self._direct.reader.read(samples, due, frequency):
                return Sighting(BASESTATION, read[1], read[0], due, self._direct_position)
        if self.repeater and self._misses % _LOOK_EVERY_FRAMES == 0:
            last = layout.beacon_start + layout.search_samples // 2
            if seen := self._direct.between(samples, layout.beacon_start, last, frequency):
                due, found, beacon = seen
                self._direct_position = self._clock.position_of(due + found.delay_samples)
                self._direct_position = max(self._direct_position, layout.beacon_start)
                self._direct_snr_db = found.snr_db
                return Sighting(BASESTATION, beacon, found, due, self._direct_position)
        return None

    def _repeat_in(self, samples: Samples, place: int, frequency: float) -> Sighting | None:
        start = self._layout.repeat_start(place)
        first = self._clock.offset(start)
        seen = self._repeated.between(
            samples, first, first + self._layout.search_samples, frequency
        )
        if seen is None:
            return None
        due, found, beacon = seen
        if (named := self._name(beacon.relay, beacon.place)) is None or beacon.place != place:
            return None
        if named[0] != self.repeater:
            self._repeater_delay = self._clock.position_of(due + found.delay_samples) - start
        self.repeater, self._place = named
        return Sighting(self.repeater, beacon, found, due, start + self._repeater_delay)

    def _name(self, number: int, place: int) -> tuple[str, int] | None:
        """None for a repeat that belongs to no cell like this one."""
        is_ours = number < len(self._relays) and place < MAX_REPEATS
        return (self._relays[number], place) if is_ours else None
