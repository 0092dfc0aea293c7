"""A node without I/O or a clock: samples and messages go in; bursts, messages and events come out.

The frame loop joins a core to a radio and the sockets; a test can join cores to each other.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from c_kernels.native import Samples
from common.config.schema import Config
from common.control.messages import Message
from common.events import Event
from common.link.link import DataLink
from common.radio.interface import Burst, Window

#: Given a radio time, the wall-clock seconds left to queue a burst for it.
SecondsUntil = Callable[[int], float]
#: Moves user data between a node's links and its applications.
Pump = Callable[[], None]
#: Work that has no deadline. It may run on another thread, and pause wherever it yields.
Chores = Iterator[None]


class Annotation(NamedTuple):
    """A burst in the samples of the last step, with what it takes to repeat its decoding."""

    start: int  # An index into those samples.
    count: int  # type: ignore[assignment]  # Hides tuple.count.
    failed: bool
    fields: dict[str, Any]  # Fit for JSON.


@dataclass
class Outbox:
    """The caller empties these after each call on a core. A burst's buffer is then reused."""

    bursts: list[Burst] = field(default_factory=list)
    messages: list[tuple[str, Message]] = field(default_factory=list)  # (to whom, what)
    events: list[Event] = field(default_factory=list)


class Core(Protocol):
    name: str
    outbox: Outbox

    @property
    def frame(self) -> int | None:
        """The cell's frame number, which aligns the logs of all hosts; None until it is known."""

    @property
    def slot(self) -> int | None:
        """The cell's number for the slot that is being heard; None until it is known."""

    def cell_time(self, radio_time: int) -> float | None:
        """The same moment in the base station's samples since frame 0; None without a beacon."""

    def listen(self, now: int) -> Window:
        """The next window, which starts at or after `now`. Call again after a step or a loss."""

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        """Take the window that `listen` last asked for: at most once a slot.

        It calls `pump` once, between receiving and sending, so that an answer catches this step.
        """

    @property
    def last_call(self) -> int | None:
        """The radio time until which a turn that the last step left empty can still be used."""

    def send_late(self, seconds_until: SecondsUntil) -> None:
        """At the last call: fill that turn with what the applications have sent since."""

    def take_chores(self) -> Chores | None:
        """After a step: any that are due, unless the last are still unfinished."""

    def annotate(self) -> list[Annotation]:
        """Describe the last step. It is called only while a recording runs."""

    def flush(self) -> None:
        """Put in the outbox what is being gathered for the log: a `stats` line follows."""

    def on_message(self, sender: str, message: Message) -> None: ...

    def reconfigure(self, config: Config) -> None:
        """Adopt the settings that can change while running. UsageError leaves all as it was."""

    def status(self) -> dict[str, Any]:
        """State and counters, fit for JSON. It holds at least `frames` and `air_seconds`."""

    def reset_counters(self) -> None: ...


class EndCore(Core, Protocol):
    """The core of the base station or a UE."""

    @property
    def links(self) -> Mapping[str, DataLink]: ...

    @property
    def slots_elapsed(self) -> int: ...
