"""The commands that the air has beside those of every process."""

from typing import Annotated

from msgspec import Meta, field

from common.config.schema import Decibels, Name, Position
from common.control.commands import Command


class Move(Command, tag="move", frozen=True):
    """put a node somewhere else, in metres"""

    node: Name
    position: Position


class SetLink(Command, tag="link", frozen=True):
    """set one direction's SNR by hand; without an SNR, return it to the path loss"""

    sender: Name = field(name="from")
    receiver: Name = field(name="to")
    snr_db: Decibels | None = None


class SetLoss(Command, tag="loss", frozen=True):
    """set the chance that each receiver misses each burst"""

    probability: Annotated[float, Meta(ge=0, le=1)]
