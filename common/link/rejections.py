"""Counts the blocks that a keyed link refuses, and says why without flooding the log."""

from common.events import Event
from common.link.seal import Rejection

#: Of air time, between two warnings for one cause.
WARNING_SECONDS = 5.0


class Rejections:
    def __init__(self, slot_seconds: float) -> None:
        self._pause_slots = round(WARNING_SECONDS / slot_seconds)
        self._quiet_until = dict.fromkeys(Rejection, 0)
        self.counters: dict[str, int] = {}
        self.reset_counters()

    def reset_counters(self) -> None:
        self.counters = {f"{cause.name.lower()}_blocks": 0 for cause in Rejection}

    def add(self, cause: Rejection, now: int) -> Event | None:
        """The warning, if one is due."""
        name = cause.name.lower()
        self.counters[f"{name}_blocks"] += 1
        if now < self._quiet_until[cause]:
            return None
        self._quiet_until[cause] = now + self._pause_slots
        fields = {"reason": cause.value, "blocks": self.counters[f"{name}_blocks"]}
        return Event("warning", f"link_{name}", fields)
