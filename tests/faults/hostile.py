"""A cell in one process whose control network, radios and nodes can all be made to fail."""

import os
import random

import msgspec

from common.control.messages import Message
from common.link.link import Gap
from common.radio.air_wire import check_window
from common.traffic.stream import CheckedStream
from pncb.experiment.simulation import Simulation
from pncb.soak.rig import next_message
from tests.cell.harness import BS, cell

CHEAP = {"radio__sample_rate": 1e6, "cell__frame_ms": 20}
#: PNCB_FAULT_EFFORT=100 draws a hundred times as many random cases.
EFFORT = int(os.environ.get("PNCB_FAULT_EFFORT", 1))
_QUEUED_BYTES = 30_000


def over_the_wire(message):
    """Raises if a node has said something that its peer's decoder would refuse."""
    return msgspec.msgpack.decode(msgspec.msgpack.encode(message), type=Message)


class HostileCell(Simulation):
    """Every link is kept full of checked messages, both ways."""

    def __init__(self, seed=0, first_frame=0, **settings):
        self.random = random.Random(seed)
        #: The chance that a control message is dropped; and, apart, that a copy comes late.
        self.disorder = 0.0
        #: Seconds of samples that a node is to miss after its next step.
        self.stalls = {}
        #: For a node, a function that changes its samples in place.
        self.spoilers = {}
        self.streams = {}
        self._late = []
        super().__init__(cell(air__seed=seed, **CHEAP | settings).config, first_frame)
        for ue in self.config.ue:
            for ends in ((BS, ue.name), (ue.name, BS)):
                self.streams[ends] = CheckedStream(len(self.streams))
        self.disturbers += [self._spoil, self._deliver_late]
        self.pumps.append(self._pump)

    def start(self, name):
        super().start(name)
        # A data socket tells its reader of the daemon's restart.
        for (_, receiver), stream in self.streams.items():
            if receiver == name:
                stream.on_gap()

    def serves(self, seconds, messages=10):
        """Whether every stream delivers so many more messages in that time."""
        goals = [(s.counts, s.counts.messages + messages) for s in self.streams.values()]
        return self.run(seconds, lambda: all(counts.messages >= goal for counts, goal in goals))

    def total(self, count):
        return sum(getattr(stream.counts, count) for stream in self.streams.values())

    def logged(self, name):
        return [event.fields for _, _, event in self.events if event.name == name]

    def _listen(self, name):
        self.radios[name].now += round(self.stalls.pop(name, 0) * self.config.sample_rate)
        super()._listen(name)
        check_window(self.loops[name].listen(), self.config.frame_samples)

    def post(self, sender, receiver, message):
        message = over_the_wire(message)
        if self.random.random() < self.disorder:
            self._late.append((self.seconds + self.random.uniform(0, 2), sender, receiver, message))
        if self.random.random() >= self.disorder:
            super().post(sender, receiver, message)

    def _deliver_late(self, *_):
        due = [late for late in self._late if late[0] <= self.seconds]
        self._late = [late for late in self._late if late[0] > self.seconds]
        for _, *letter in due:
            super().post(*letter)

    def _spoil(self, name, samples):
        if name in self.spoilers:
            self.spoilers[name](samples)

    def _pump(self, name):
        for (sender, receiver), stream in self.streams.items():
            if name == sender:
                link = self.link(sender, receiver)
                while link.counters["queued_bytes"] < _QUEUED_BYTES:
                    assert link.send(next_message(stream), self.cores[name].slots_elapsed)
                    stream.sent += 1
            if name == receiver:
                for message in iter(self.link(receiver, sender).receive, None):
                    stream.on_gap() if message is Gap.GAP else stream.on_packet(message)
                assert stream.counts.wrong_bytes == stream.counts.lost_silently == 0
