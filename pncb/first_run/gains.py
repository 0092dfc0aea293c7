"""Gains that would put every level in range. An SNR stops rising at the sender's own distortion,
so it is the level that sets a receiver's gain."""

import math
from collections.abc import Iterator

from common.config.schema import Config
from common.control.commands import Reply
from pncb.ctl.diagnosis import Statuses
from pncb.doctor.finding import Finding, fault
from pncb.first_run.links import HEALTHY_SNR_DB, Links, heard_at, needed_pairs

#: Of a receiver's strongest sender. Above the range its peaks clip, and below it bits go unused.
LOWEST_DBFS, TARGET_DBFS, HIGHEST_DBFS = -40.0, -25.0, -15.0
_TARGET_SNR_DB = 15.0
#: A transmitter's limit is unknown, so it is approached in steps.
_LARGEST_RAISE_DB = 10.0
#: Clipping hides how far a level is above full scale, or even whose it is.
_CLIPPED_STEP_DB = 10.0
#: Of a node's slots. A USRP also counts the rare peaks that it clips as it sends, at any gain.
_HARMFUL_CLIPPED_SHARE = 0.1
#: A sender distorts if it is no cleaner than this, and brings this much more noise than the others.
_DISTORTED_SNR_DB, _DISTORTION_RISE_DB = 20.0, 10.0
_DISTORTION_STEP_DB = 6.0
#: A B2xx distorts above the first, and its receiver has no more than the second.
_B2XX_MOST_DB = {"tx_gain_db": 80.0, "rx_gain_db": 76.0}

#: By node, then by setting. Only those that should change.
Gains = dict[str, dict[str, float]]


class GainAdvice:
    def __init__(self, config: Config, statuses: Statuses, links: Links) -> None:
        self._config, self._statuses, self._links = config, statuses, links
        self.gains: Gains = {}
        for name in statuses:
            self._change(name, "tx_gain_db", self._sender_change_db(name))
        for name in statuses:
            self._suit_receiver(name)

    def findings(self) -> Iterator[Finding]:
        """Of levels and distortion. Weak links are judged with the links."""
        for name, status in self._statuses.items():
            sender, level_dbfs = self._strongest(name)
            heard = f"{sender} arrives at {level_dbfs:.0f} dBFS" if sender else "it hears nobody"
            remedy = self.remedy(name, "rx_gain_db") or self.remedy(sender, "tx_gain_db")
            if is_clipping(status):
                clipped = status["radio_events"]["clipped"]
                detail = f"too much gain: its converter clipped {clipped:,} times, and {heard}"
                yield fault(name, detail, remedy or "add attenuation, or look for a signal nearby")
            elif sender and level_dbfs > HIGHEST_DBFS:
                detail = f"too much gain: {heard}, so its peaks may clip"
                yield fault(name, detail, remedy or "add attenuation", matters=False)
            elif sender and level_dbfs < LOWEST_DBFS:
                detail = f"too little gain: {heard}, and is its strongest"
                yield fault(name, detail, remedy or "take out attenuation", matters=False)
            if (snr_db := self._distorted_snr_db(name)) is not None:
                detail = f"too much gain: it arrives strong but distorted, at {snr_db:.0f} dB SNR"
                remedy = self.remedy(name, "tx_gain_db") or "check its amplifier"
                yield fault(name, detail, remedy, matters=snr_db < HEALTHY_SNR_DB)

    def remedy(self, name: str | None, key: str) -> str | None:
        if name is None or key not in self.gains.get(name, ()):
            return None
        old, new = self._statuses[name][key], self.gains[name][key]
        return f"{'raise' if new > old else 'lower'} {name}'s {key} from {old:g} to {new:g}"

    def _sender_change_db(self, name: str) -> float:
        if excess_db := self._excess_db(name):
            return -excess_db
        if self._distorted_snr_db(name) is not None:
            return -_DISTORTION_STEP_DB
        needed = [
            self._links[sender, receiver].snr_db
            for sender, receiver in needed_pairs(self._config, self._links)
            if sender == name
            and (sender, receiver) in self._links
            and not is_clipping(self._statuses[receiver])
        ]
        if needed and min(needed) < HEALTHY_SNR_DB:
            return min(_TARGET_SNR_DB - min(needed), _LARGEST_RAISE_DB)
        return 0.0

    def _excess_db(self, name: str) -> float:
        """A sender that alone overloads several receivers is at fault, and not they."""
        levels_dbfs = []
        for receiver in self._statuses:
            heard = heard_at(self._links, receiver)
            loud = [sender for sender, link in heard.items() if link.level_dbfs > HIGHEST_DBFS]
            if loud == [name] and len(heard) > 1:
                levels_dbfs.append(heard[name].level_dbfs)
        return min(levels_dbfs) - TARGET_DBFS if len(levels_dbfs) > 1 else 0.0

    def _distorted_snr_db(self, name: str) -> float | None:
        """Its best SNR, if that is poor although a receiver has far less noise from the others."""
        own = {at: link for (sender, at), link in self._links.items() if sender == name}
        if not own or any(is_clipping(self._statuses[at]) for at in own):
            return None
        rise_db = max(
            link.noise_dbfs - min(other.noise_dbfs for other in heard_at(self._links, at).values())
            for at, link in own.items()
        )
        best_db = max(link.snr_db for link in own.values())
        return best_db if best_db < _DISTORTED_SNR_DB and rise_db > _DISTORTION_RISE_DB else None

    def _suit_receiver(self, name: str) -> None:
        """For the levels that the senders' changes will give."""
        levels_dbfs = {
            sender: link.level_dbfs + self._changed_db(sender, "tx_gain_db")
            for sender, link in heard_at(self._links, name).items()
        }
        level_dbfs = max(levels_dbfs.values(), default=TARGET_DBFS)
        change_db = 0.0 if LOWEST_DBFS <= level_dbfs <= HIGHEST_DBFS else TARGET_DBFS - level_dbfs
        loudest, _ = self._strongest(name)
        is_eased = loudest is not None and self._changed_db(loudest, "tx_gain_db") < 0
        if is_clipping(self._statuses[name]) and not is_eased:
            change_db = min(change_db, -_CLIPPED_STEP_DB)
        self._change(name, "rx_gain_db", change_db)
        # What a receiver at its least gain cannot give up, the sender must.
        left_db = change_db - self._changed_db(name, "rx_gain_db")
        if loudest and left_db < -1:
            self._change(loudest, "tx_gain_db", self._changed_db(loudest, "tx_gain_db") + left_db)

    def _strongest(self, receiver: str) -> tuple[str | None, float]:
        levels = [(s, link.level_dbfs) for s, link in heard_at(self._links, receiver).items()]
        return max(levels, key=lambda level: level[1]) if levels else (None, -math.inf)

    def _changed_db(self, name: str, key: str) -> float:
        old: float = self._statuses[name][key]
        return self.gains.get(name, {}).get(key, old) - old

    def _change(self, name: str, key: str, change_db: float) -> None:
        old, radio = self._statuses[name][key], self._config.radio_of(name)
        new = old + round(change_db)
        if radio.driver == "uhd":
            new = max(new, 0.0)
            if "type=b200" in (radio.args or ""):
                new = min(new, max(old, _B2XX_MOST_DB[key]))
        if new != old:
            self.gains.setdefault(name, {})[key] = new


def is_clipping(status: Reply) -> bool:
    """A node that still searches for the beacon serves no slots, and then any clipping counts."""
    return bool(status["radio_events"].get("clipped", 0) > _HARMFUL_CLIPPED_SHARE * status["slots"])
