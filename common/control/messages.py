"""What the nodes tell each other over ZeroMQ: plans and reports, never user data."""

from msgspec import Struct

PROTOCOL_VERSION = 1


class Report(Struct, tag="report", frozen=True):
    """From a relay or a UE to the base station."""

    frame: int


Message = Report
