"""The user's node."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.mac.beacon import FRAME_NUMBERS
from common.mac.hops import Turn
from common.mac.plan import Leg, Plan, Role
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.end import End
from common.node.follower import Follower
from common.node.hop_writer import mixed
from common.phy.probes import ProbeTones
from common.radio.interface import Burst
from ue.beacons import UeBeaconTracker

#: A UE that has just reported a backlog needs no request to get its next turn.
_BACKLOG_BYTES, _RECENT_SECONDS = 1000, 0.1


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
        self._number = self._ues.index(name)
        self._probes = ProbeTones(self._layout.numerology, len(self._ues), self._layout.subbands)
        self._recent_slots = self._layout.slots_in(_RECENT_SECONDS)
        #: That of its last turn, and when that was.
        self._plan: Plan | None = None
        self._served_at = 0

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
        if bursts := self._end.expect(self._turns_in(0)):
            spans.append(bursts)
        elif (
            (ahead := self._turns_at_horizon())
            or self._end.last_call
            or self._has_head_to_prepare()
        ):
            spans.append(self._wake(earliest, ahead, at_end=True))
        if clock.index == layout.slots - 1 and self._beacons.listen_for_repeats():
            first = clock.offset(layout.repeat_start(layout.most_repeats - 1)) - 2 * layout.margin
            last = layout.repeat_start(0) + layout.search_samples + layout.beacon_samples
            stop = clock.offset(last) + layout.margin
            spans = sorted([*spans, (min(max(first, earliest), stop - 1), stop)])
        return [self._head(with_requests=False), *spans] if clock.index == 0 else spans

    def _turns_at_horizon(self) -> list[Turn]:
        return self._turns_in(self._layout.horizon_slots)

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
            head = self._sounding_in(frame) + self._asking_in(frame) + self._probe_in(frame)
            self.outbox.bursts += mixed(head, self._layout.guard)
        if turns := self._turns_at_horizon():
            self._plan, self._served_at = turns[0].plan, self.slots_elapsed
            self.outbox.bursts += self._end.send(turns, self.slots_elapsed)
        self.outbox.events += self._link.drain_events()
        # The base station must not wait for the next report to learn of this.
        if self._beacons.is_hidden != self._was_hidden:
            self._was_hidden = self._beacons.is_hidden
            self._report()

    def _asking_in(self, frame: int) -> list[Burst]:
        """A request, if it has data and none of the slots to come is its own."""
        if len(self._ues) == 1 or not self._link.wants_air:
            return []
        first = self._clock.slot + self._layout.horizon_slots
        is_recent = self.slots_elapsed - self._served_at < self._recent_slots
        if max(self._turns, default=-1) >= first or (
            is_recent and self._link.wanted_bytes > _BACKLOG_BYTES
        ):
            return []
        plan = next(reversed(self._plans.values()), None)
        if plan is None or plan.epoch != self._epoch:
            return []
        return [self._request_in(frame, [self._number], _advance_of(plan))]

    def _probe_in(self, frame: int) -> list[Burst]:
        """It is no louder than its colliding bursts, or it could bury the other UEs' probes."""
        plan, clock = self._plan, self._clock
        if not (plan and plan.is_probing and self._link.wants_air):
            return []
        probe = self._probes.write(self._number, frame % FRAME_NUMBERS, clock.frequency)
        if probe is None:
            return []
        if (first := plan.exchange.first_phases[0][0]).leg is Leg.COLLISION:
            probe *= 10 ** (first.power_db[-1] / 20)
        time = clock.time(self._layout.probe_start - _advance_of(plan), frame - clock.frame)
        return [Burst(time, probe)]

    def _own_fields(self) -> dict[str, Any]:
        return {
            "is_hidden": self._beacons.is_hidden,
            "repeater": self._beacons.repeater,
        }

    def _forget(self) -> None:
        self._end.forget()
        self._plan = None


def _advance_of(plan: Plan) -> int:
    """For the node that listens to this UE."""
    return plan.advance_samples if plan.relay else plan.direct_advance_samples
