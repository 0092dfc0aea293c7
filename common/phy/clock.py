"""Where the cell's frames and slots fall on a node's own radio clock."""

import math

from c_kernels.ofdm import Estimate
from common.config.schema import BASESTATION, Config

_TIMING_GAIN = 0.25
_FREQUENCY_GAIN = 0.125


def first_frame_start(config: Config, now: int) -> int:
    """Frames at whole multiples on the radio's clock align the cells whose radios share a time.
    They also keep free-running neighbours of cell 0 from falling in step by starting with it."""
    shares_time = config.radio_of(BASESTATION).time_source not in (None, "none")
    return now + -now % config.frame_samples if shares_time or config.cell.id else now


class FrameClock:
    """The base station's runs free; every other node steers its own by the beacon."""

    def __init__(self, frame_samples: int, slots: int, carrier_cycles_per_sample: float) -> None:
        self._frame_samples, self._slots = frame_samples, slots
        self._carrier = carrier_cycles_per_sample
        self.frame = 0
        #: Of the current slot, within `frame`.
        self.index = 0
        #: The same slot, numbered through all frames.
        self.slot = 0
        #: The radio time at which `frame` starts. A float could not hold it exactly for long.
        self.origin = 0
        self._fraction = 0.0
        #: Of the base station's carrier as this node sees it, in cycles a sample. Sending at this
        #: offset cancels the node's own oscillator error.
        self.frequency = 0.0
        #: This node's samples for each of the base station's.
        self._pace = 1.0
        self._beacons = 0

    def start(self, origin: int, frequency: float = 0.0) -> None:
        self.index, self.slot = 0, self.frame * self._slots
        self.origin, self._fraction, self._beacons = origin, 0.0, 0
        self._tune(frequency)

    def renumber(self, frame: int) -> None:
        """Give the current frame this number."""
        self.frame, self.slot = frame, frame * self._slots + self.index

    def offset(self, position: float, frames_ahead: int = 0) -> int:
        """From `origin` to a position in this frame or a later one, in this node's samples."""
        return round(self._offset(position + frames_ahead * self._frame_samples))

    def time(self, position: float, frames_ahead: int) -> int:
        return self.origin + self.offset(position, frames_ahead)

    def offset_in(self, slot: int, position: float, slot_samples: int) -> int:
        """As `offset`, for what lies at `position` in a frame's first slot, in any slot."""
        position += slot % self._slots * slot_samples
        position += (slot // self._slots - self.frame) * self._frame_samples
        return round(self._fraction + position * self._pace)

    def time_in(self, slot: int, position: float, slot_samples: int) -> int:
        return self.origin + self.offset_in(slot, position, slot_samples)

    def next_slot(self) -> None:
        if self.index + 1 == self._slots:
            self.advance(1)
        else:
            self.index += 1
            self.slot += 1

    def advance(self, frames: int) -> None:
        """To the first slot of a later frame."""
        whole, self._fraction = divmod(self._offset(frames * self._frame_samples) + 0.5, 1)
        self._fraction -= 0.5
        self.origin += int(whole)
        self.frame += frames
        self.index, self.slot = 0, self.frame * self._slots

    def frames_until(self, time: int) -> int:
        """How far to advance so that the frame starts at or after `time`."""
        if time <= self.origin:
            return 0
        return math.ceil(
            (time + 1 - self.origin) / (self._offset(self._frame_samples) - self._fraction)
        )

    def position_of(self, offset: float) -> float:
        """The inverse of `offset`, in this frame."""
        return (offset - self._fraction) / self._pace

    def steer(self, beacon: Estimate, due: int, position: float) -> float:
        """Take a beacon that was looked for at `due` after `origin`, and belongs at this position
        in the frame. Returns the error."""
        self._beacons += 1
        averaging = 1 / self._beacons
        error_samples = due + beacon.delay_samples - self._offset(position)
        self._fraction += max(averaging, _TIMING_GAIN) * error_samples
        gain = max(averaging, _FREQUENCY_GAIN)
        self._tune(self.frequency + gain * (beacon.frequency - self.frequency))
        return error_samples

    @property
    def error_ppm(self) -> float:
        """How much faster this node's oscillator runs than the base station's."""
        return -1e6 * self.frequency / self._carrier

    def _tune(self, frequency: float) -> None:
        # One oscillator drives carrier and sample clock, so the first gives the second's error.
        self.frequency, self._pace = frequency, 1 - frequency / self._carrier

    def _offset(self, samples: float) -> float:
        return self._fraction + samples * self._pace
