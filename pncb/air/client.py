"""The air's end of one node's connection: its socket, its shared memory and its open request."""

import os
import socket
from typing import Any

import numpy as np

from c_kernels.channel import SentSamples
from common.host.shared_memory import sealed_memory
from common.radio import air_wire as wire
from common.radio.air_wire import EventCode, Kind, WireError
from common.radio.interface import Window
from pncb.air.clocks import Turn
from pncb.air.served_cell import ServedCell


class AirClient:
    """Sending raises OSError if the node is gone, or has long stopped reading."""

    def __init__(self, link: socket.socket, cell: ServedCell) -> None:
        link.setblocking(False)
        self.socket, self.cell, self.medium = link, cell, cell.medium
        self.name = ""  # Until it has joined.
        self.turn = Turn(0.0, 0.0)
        self.serial = 0
        self.window = Window(0, ())
        self.received = np.zeros(0, np.complex64)
        self._outgoing = SentSamples.of(self.received)
        self._bursts_taken = 0

    def next_message(self) -> tuple[Kind, tuple[Any, ...]] | None:
        try:
            packet = self.socket.recv(wire.MAX_MESSAGE_BYTES)
        except BlockingIOError:
            return None
        if not packet:
            raise ConnectionResetError
        return wire.unpack(packet)

    def take_burst(self, offset: int, count: int) -> SentSamples:
        """A view, good until the next answer."""
        self._bursts_taken += 1
        try:
            return self._outgoing.part(offset, count)
        except ValueError:
            stop = offset + count
            raise WireError(f"samples {offset} to {stop} are outside the transmit area") from None

    def welcome(self, frame_samples: int, now: int, now_wall: float) -> None:
        memory = sealed_memory(f"pncb-air-{self.name}", wire.shared_bytes(frame_samples))
        try:
            self.received, outgoing = wire.map_areas(memory, frame_samples)
            self._outgoing = SentSamples.of(outgoing)
            socket.send_fds(self.socket, [self._answer(Kind.WELCOME, now, now_wall)], [memory])
        finally:
            os.close(memory)

    def answer(self, kind: Kind, now: int, now_wall: float) -> None:
        self.socket.send(self._answer(kind, now, now_wall))

    def report(self, code: EventCode, time: int) -> None:
        self.socket.send(wire.pack(Kind.EVENT, code, time))

    def refuse(self, reason: str) -> None:
        self.socket.send(wire.pack(Kind.REFUSED, reason.encode()))

    def _answer(self, kind: Kind, now: int, now_wall: float) -> bytes:
        return wire.ANSWER.pack(kind, self.serial, now, round(now_wall * 1e9), self._bursts_taken)
