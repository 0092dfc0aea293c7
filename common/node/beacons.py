"""Finds a beacon, and then finds it again in every frame."""

from typing import NamedTuple

from c_kernels.native import Samples
from c_kernels.ofdm import Estimate
from common.config.schema import BASESTATION
from common.mac.beacon import Beacon, BeaconReader
from common.mac.layout import Layout
from common.phy.search import Searcher
from common.phy.waveform import BEACON, Signature


class Sighting(NamedTuple):
    sender: str
    beacon: Beacon
    found: Estimate
    due: int  # The sample from which `found` counts its delay.
    #: Where in the frame this node takes it to start. Any difference is its own clock's error.
    position: float


class BeaconSearch:
    """For one kind of beacon."""

    def __init__(self, layout: Layout, signature: Signature) -> None:
        self._margin, self._training_samples = layout.margin, layout.numerology.training_samples
        self._stretch_samples = layout.frame_samples + self._training_samples
        self._searcher = Searcher(signature, layout.numerology, self._stretch_samples)
        self.reader = BeaconReader(layout.beacon_shape, layout.grants, signature)

    def anywhere(self, samples: Samples) -> tuple[int, Estimate, Beacon] | None:
        """Within a frame's length, at any frequency."""
        start, frequency = self._searcher.acquire(samples[self._margin :][: self._stretch_samples])
        read = self.reader.read(samples, self._margin + start, frequency)
        return read and (self._margin + start, *read)

    def between(
        self, samples: Samples, first: int, last: int, frequency: float
    ) -> tuple[int, Estimate, Beacon] | None:
        """It may also be a little before `first`, which the reader allows for."""
        earliest = first - self._margin // 2
        scores = self._searcher.scores(samples[earliest : last + self._training_samples], frequency)
        due = max(earliest + int(scores.argmax()), first)
        read = self.reader.read(samples, due, frequency)
        return read and (due, *read)


class BeaconTracker:
    """Of the base station's own beacon, which is all that a relay follows."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._direct = BeaconSearch(layout, BEACON)
        #: Of the last of those that was read: [moments, data tones].
        self.tone_snrs = self._direct.reader.tone_snrs

    def acquire(self, samples: Samples, time: int) -> Sighting | None:
        """The samples start at that radio time."""
        if seen := self._direct.anywhere(samples):
            due, found, beacon = seen
            return Sighting(BASESTATION, beacon, found, due, self._layout.beacon_start)
        return None

    def follow(self, samples: Samples, frequency: float) -> Sighting | None:
        due = self._layout.beacon_start
        if read := self._direct.reader.read(samples, due, frequency):
            return Sighting(BASESTATION, read[1], read[0], due, due)
        return None

    def follow_repeat(self, samples: Samples, frequency: float) -> Sighting | None:
        """At the end of a frame whose beacon was missed."""
        return None
