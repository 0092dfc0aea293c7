"""The user's node."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from c_kernels.native import Samples
from c_kernels.ofdm import MARGIN
from common.config.schema import BASESTATION, Config
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.mac.plan import Role
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.end import End
from common.node.follower import Follower
from common.radio.interface import Window
from ue.beacons import UeBeaconTracker


class Ue(Follower):
    def __init__(
        self, config: Config, name: str, rng: np.random.Generator, keys: Mapping[str, LinkKeys]
    ) -> None:
        """A keyed cell needs `keys` for the base station."""
        super().__init__(config, name, measures=[relay.name for relay in config.relay])
        own_keys = keys[BASESTATION] if config.is_keyed else None
        self._link = DataLink(rng, self._layout.frame_seconds, own_keys)
        self.links = {BASESTATION: self._link}
        self._end = End(Role.UE, self._layout, self._clock, self._meter, {name: self._link})
        relays = [relay.name for relay in config.relay]
        self._beacons: UeBeaconTracker = UeBeaconTracker(self._layout, self._clock, relays)
        self._beacon_stop += self._layout.search_samples // 2  # It may have found a repeat first.
        self._urgent = (False, False)

    @property
    def last_call(self) -> int | None:
        return self._end.last_call

    def send_late(self, seconds_until: SecondsUntil) -> None:
        self.outbox.bursts += self._end.send_late(self.frames_elapsed, seconds_until)

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "broadcast_blocks": self._end.status(),
            "soft_buffer_bytes": self._end.soft_bytes,
            "encrypted": self._config.is_keyed,
            "links": {BASESTATION: self._link.counters},
            "link_times": {BASESTATION: self._link.times},
        }

    def reset_counters(self) -> None:
        super().reset_counters()
        self._end.reset_counters()
        self._link.reset_counters()

    def _data_spans(self) -> tuple[Span, ...]:
        return self._end.expect(self._plan_for(0))

    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        self._link.advance(self.frames_elapsed)
        self._end.receive(samples, self.frames_elapsed)

    def _send(self) -> None:
        link, now = self._link, self.frames_elapsed
        self._sound()
        plan = self._plan_for(self._layout.horizon_frames)
        if plan:
            self.outbox.bursts += self._end.send(plan, now)
        self.outbox.events += link.drain_events()
        # The base station must not wait for the next report to learn of these.
        if (urgent := (link.wants_air, self._beacons.is_hidden)) != self._urgent:
            self._urgent = urgent
            self._report()

    def _own_fields(self) -> dict[str, Any]:
        return {
            "wants_air": self._link.wants_air,
            "wanted_bytes": self._link.wanted_bytes,
            "is_hidden": self._beacons.is_hidden,
            "repeater": self._beacons.repeater,
        }

    def _window(self, data: tuple[Span, ...]) -> Window:
        layout = self._layout
        if self._beacons.needs_whole_frame:
            stop = self._clock.offset(layout.data_stop) + layout.search_samples + MARGIN
            return Window(self._clock.origin, ((0, max([stop, *(span[1] for span in data)])),))
        return super()._window(data)

    def _forget(self) -> None:
        self._end.forget()
