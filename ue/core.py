"""The user's node."""

from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.control.messages import Role
from common.link.link import DataLink
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.end import End
from common.node.follower import Follower


class Ue(Follower):
    def __init__(self, config: Config, name: str, rng: np.random.Generator) -> None:
        super().__init__(config, name, measures=[relay.name for relay in config.relay])
        self._link = DataLink(rng, self._layout.frame_seconds)
        self.links = {BASESTATION: self._link}
        self._end = End(Role.UE, self._layout, self._clock, self._meter)

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "broadcast_blocks": self._end.status(),
            "links": {BASESTATION: self._link.counters},
        }

    def reset_counters(self) -> None:
        super().reset_counters()
        self._end.counts.clear()
        self._link.reset_counters()

    def _data_spans(self) -> tuple[Span, ...]:
        return self._end.expect(self._plan_for(0))

    def _serve(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        link, now = self._link, self.frames_elapsed
        link.advance(now)
        if received := self._end.receive(samples):
            for payload in received[1]:
                link.absorb(payload, now)
        self._sound()
        plan = self._plan_for(self._layout.horizon_frames)
        if plan and (burst := self._end.send(plan, link, now)):
            self.outbox.bursts.append(burst)
        self.outbox.events += link.drain_events()
        if link.wants_air != self._wants_air:
            self._wants_air = not self._wants_air
            self._report()

    def _forget(self) -> None:
        self._end.forget()
