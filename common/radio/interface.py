"""What a radio offers. Time is an integer count of samples on the node's own radio clock."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple, Protocol, get_args

from c_kernels.native import Samples
from c_kernels.ofdm import ROW_COLUMNS, USED_TONES

#: The share of the sample rate that a burst fills. Every SNR is measured in this band, which makes
#: it Es/N0 on a data tone.
OCCUPIED_BAND = USED_TONES / ROW_COLUMNS
#: A Window ends at most this many frames after its origin, and has at most this many spans.
MAX_WINDOW_FRAMES = 2
#: The longest that a healthy radio takes to close. UHD waits for the task that keeps its claim on
#: a device, which sleeps 1.5 s at a time on an N2x0 (usrp2_iface.cpp), and 1 s on an X3x0.
CLOSE_SECONDS = 2.0
MAX_SPANS = 4


class Window(NamedTuple):
    """The samples that a node wants next: (start, stop) spans, in order, counted from `origin`."""

    origin: int
    spans: tuple[tuple[int, int], ...]

    @property
    def start(self) -> int:
        return self.origin + self.spans[0][0]

    @property
    def end(self) -> int:
        return self.origin + self.spans[-1][1]


class Burst(NamedTuple):
    time: int
    samples: Samples


class NoSamples(Enum):
    WAITING = auto()  # Not yet: ask for the same window again.
    PAUSED = auto()  # The same, because the time to pause has come.
    LOST = auto()  # Some of the window is gone for good: choose another, after `now`.


EventKind = Literal[
    "late", "late_packet", "overflow", "underflow", "clipped", "sequence", "unlocked", "restart"
]
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)


@dataclass(frozen=True)
class RadioEvent:
    kind: EventKind
    time: int


class Radio(Protocol):
    """One thread calls all of these. A device that is gone for good raises RunError."""

    @property
    def now(self) -> int:
        """The earliest time that a new window may start. It never goes back."""

    def receive(self, window: Window, pause_at: int | None = None) -> Samples | NoSamples:
        """Wait up to about 0.1 s for the window, or until `pause_at`.

        Index 0 of the result is `window.origin`, and only the spans hold meaning. It is the
        radio's own buffer, good until the next call.
        """

    def transmit(self, burst: Burst) -> None:
        """Queue a copy of a burst. Bursts come in time order and never overlap."""

    def seconds_until(self, time: int) -> float:
        """Wall-clock time left to queue a burst for `time`; infinite where the air waits."""

    def events(self) -> list[RadioEvent]:
        """What went wrong since the last call; one "late" for each late burst."""

    def set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> tuple[float, float]:
        """Change the gains that aren't None, and return both as they now are."""

    def close(self) -> None: ...
