"""The user's node."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.mac.plan import Plan, Role
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.end import End
from common.node.follower import Follower
from ue.beacons import UeBeaconTracker


class Ue(Follower):
    def __init__(
        self, config: Config, name: str, rng: np.random.Generator, keys: Mapping[str, LinkKeys]
    ) -> None:
        """A keyed cell needs `keys` for the base station."""
        super().__init__(config, name, measures=[relay.name for relay in config.relay])
        own_keys = keys[BASESTATION] if config.is_keyed else None
        self._link = DataLink(
            rng, self._layout.slot_seconds, own_keys, config.slots_per_counted_frame
        )
        self.links = {BASESTATION: self._link}
        self._end = End(Role.UE, self._layout, self._clock, self._meter, {name: self._link})
        relays = [relay.name for relay in config.relay]
        self._beacons: UeBeaconTracker = UeBeaconTracker(self._layout, self._clock, relays)
        self._beacon_stop += self._layout.search_samples // 2  # It may have found a repeat first.
        self._was_hidden = False

    @property
    def last_call(self) -> int | None:
        return self._end.last_call

    def send_late(self, seconds_until: SecondsUntil) -> None:
        self.outbox.bursts += self._end.send_late(self.slots_elapsed, seconds_until)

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

    def _spans(self, earliest: int) -> list[Span]:
        layout, clock, spans = self._layout, self._clock, []
        if bursts := self._end.expect(self._plan_for(0)):
            spans.append(bursts)
        elif (
            (ahead := self._plan_at_horizon()) or self._end.last_call or self._has_head_to_prepare()
        ):
            spans.append(self._wake(earliest, ahead, at_end=True))
        if clock.index == layout.slots - 1 and self._beacons.listen_for_repeats():
            first = clock.offset(layout.repeat_start(layout.most_repeats - 1)) - 2 * layout.margin
            last = layout.repeat_start(0) + layout.search_samples + layout.beacon_samples
            stop = clock.offset(last) + layout.margin
            spans = sorted([*spans, (min(max(first, earliest), stop - 1), stop)])
        return [self._head(with_requests=False), *spans] if clock.index == 0 else spans

    def _plan_at_horizon(self) -> Plan | None:
        return self._plan_for(self._layout.horizon_slots)

    def _has_head_to_prepare(self) -> bool:
        """A request needs the latest word from the applications."""
        frame = self._frame_at_horizon()
        return frame is not None and (
            len(self._ues) > 1 or self._layout.sounder(frame) == self.name
        )

    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        self._link.advance(self.slots_elapsed)
        self._end.receive(samples, self.slots_elapsed)

    def _send(self) -> None:
        if (frame := self._frame_at_horizon()) is not None:
            self._sound(frame)
            self._ask_for_a_slot(frame)
        if plan := self._plan_at_horizon():
            self.outbox.bursts += self._end.send(plan, self.slots_elapsed)
        self.outbox.events += self._link.drain_events()
        # The base station must not wait for the next report to learn of this.
        if self._beacons.is_hidden != self._was_hidden:
            self._was_hidden = self._beacons.is_hidden
            self._report()

    def _ask_for_a_slot(self, frame: int) -> None:
        """If it has data, and none of the slots to come is its own."""
        if len(self._ues) == 1 or not self._link.wants_air:
            return
        first = self._clock.slot + self._layout.horizon_slots
        if any(slot >= first and plan in self._plans for slot, plan in self._grants.items()):
            return
        plan = next(reversed(self._plans.values()), None)
        if plan and plan.epoch == self._epoch:
            advance = plan.advance_samples if plan.relay else plan.direct_advance_samples
            self._send_requests([self._ues.index(self.name)], frame, advance)

    def _own_fields(self) -> dict[str, Any]:
        return {
            "is_hidden": self._beacons.is_hidden,
            "repeater": self._beacons.repeater,
        }

    def _forget(self) -> None:
        self._end.forget()
