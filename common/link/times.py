"""How long a link's packets take, and how long it stalls.

Neither end alone knows how long a busy direction went without a delivery. The receiver's silence
includes times when nothing was sent, and the sender's wait those when only acknowledgements were
lost. The shorter of the two is the answer.
"""

from collections.abc import Mapping
from typing import Any

from common.histogram import Histogram


class Spell:
    """Something that lasts for a time, again and again."""

    def __init__(self, since: int | None) -> None:
        self._since, self._longest = since, 0

    def begin(self, now: int) -> None:
        if self._since is None:
            self._since = now

    def end(self, now: int, *, begins_again: bool) -> None:
        if self._since is not None and now - self._since > self._longest:
            self._longest = now - self._since
        self._since = now if begins_again else None

    def longest(self, now: int) -> int:
        return self._longest if self._since is None else max(self._longest, now - self._since)

    def forget(self, now: int) -> None:
        self._longest, self._since = 0, None if self._since is None else now


class LinkTimes:
    def __init__(self, slot_seconds: float) -> None:
        self._slot_seconds = slot_seconds
        #: With data to send or under way, for the next packet to be acknowledged.
        self.wait = Spell(None)
        #: From one of the peer's packets to the next.
        self.silence = Spell(0)
        self._acknowledgements = Histogram()

    def on_acknowledged(self, packets_by_slots: Mapping[int, int]) -> None:
        for slots, packets in packets_by_slots.items():
            self._acknowledgements.add(slots * self._slot_seconds * 1e6, packets)

    def status(self, now: int) -> dict[str, Any]:
        return {
            "longest_wait_s": round(self.wait.longest(now) * self._slot_seconds, 6),
            "longest_silence_s": round(self.silence.longest(now) * self._slot_seconds, 6),
            "acknowledgement_us": self._acknowledgements.to_json(),
        }

    def reset(self, now: int) -> None:
        self.wait.forget(now)
        self.silence.forget(now)
        self._acknowledgements = Histogram()
