"""How a run tells the ends of its flows. These commands are private: docs/control.md lacks them.

A command is short, so flows are added a few at a time, and then all started by one `RunFlows`.
"""

from struct import Struct as Record
from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.config.schema import IntervalMs, Name, PacketBytes, TrafficModel
from common.control.commands import Command

MAX_FLOWS = 512
MAX_TRACE_PACKETS = 200_000
#: A flow's number on the air is its owner and then its serial number.
SERIALS = OWNERS = 1 << 16
#: In the answer to `TakePackets`: serial, bytes, the packet's number, and the cell's time in
#: seconds when it was sent and when it was delivered, which is NaN in a sender's record.
PACKET_RECORD = Record("<HHqdd")

Serial = Annotated[int, Meta(ge=0, lt=SERIALS)]
#: Names the program that runs the flows, so that two never disturb each other.
Owner = Annotated[int, Meta(ge=0, lt=OWNERS)]


class Flow(Struct, frozen=True, array_like=True):
    """One way along one link, or there and back for a ping."""

    serial: Serial
    ue: Name
    model: TrafficModel
    direction: Literal["down", "up", "both"]
    bytes: PacketBytes
    interval_ms: IntervalMs
    seed: int


class AddFlows(Command, tag="add-flows", frozen=True):
    owner: Owner
    flows: tuple[Flow, ...]


class AddTrace(Command, tag="add-trace", frozen=True):
    """The next packets of a flow's trace, for its sender."""

    owner: Owner
    serial: Serial
    packets: tuple[tuple[Annotated[int, Meta(ge=0, lt=1 << 50)], PacketBytes], ...]  # In us.


class RunFlows(Command, tag="run-flows", frozen=True):
    """Run these and forget the others. It lists the whole cell's, in the order of their rows.

    If that changes anything, the answer has the status that was `logged` just before.
    """

    owner: Owner
    serials: Annotated[tuple[Serial, ...], Meta(max_length=MAX_FLOWS)]
    #: On the wall clock. They stop unless asked again by then, in case their owner has died.
    lease_seconds: float | None = None
    keep_packets: bool = False
    play_traces: bool = False


class TakePackets(Command, tag="take-packets", frozen=True):
    owner: Owner
